//! A domain of your own: whether a value is odd or even, stacked under `Subterm` and `Congruence`.

use clif_opt::domains::collections::Map;
use clif_opt::domains::{
    Comparison, Cond, Congruence, Context, Domain, Fact, Merge, Query, Range, Subterm, Term,
};
use clif_opt::{CustomDomain, Optimizer, Options, text::ClifFile};

/// The lowest bit of each term of which a path has learned it. A state is immutable and `Copy`.
#[derive(Clone, Copy, Default)]
struct Parity<'a>(Map<'a, Term, u64>);

/// Layers talk to each other in ranges, which have known bits.
fn as_range(cx: &Context<'_>, term: Term, bit: u64) -> Option<Range> {
    Range::full(cx.width(term)).with_bits(bit ^ 1, bit)
}

fn lowest_bit(range: &Range) -> Option<u64> {
    (range.known_low_bits() > 0).then_some(range.ones() & 1)
}

impl<'a> Domain<'a> for Parity<'a> {
    fn top() -> Self {
        Self::default()
    }

    fn assume(self, q: Query<'_, 'a>, cond: Cond) -> Option<Self> {
        match cond.comparison {
            Comparison::Eq => self.restrict(q, cond.lhs, &q.range(cond.rhs)),
            _ => Some(self),
        }
    }

    fn restrict(self, q: Query<'_, 'a>, term: Term, range: &Range) -> Option<Self> {
        match (self.0.get(term), lowest_bit(range)) {
            (Some(&old), Some(new)) if old != new => None,
            (None, Some(new)) => Some(Self(self.0.insert(q.cx.arena(), term, new))),
            _ => Some(self),
        }
    }

    fn range(&self, q: Query<'_, 'a>, term: Term) -> Option<Range> {
        as_range(q.cx, term, *self.0.get(term)?)?.meet(&q.cx.node(term).range)
    }

    fn join(sides: &[Self], _: Option<Self>, merge: &mut Merge<'_, 'a>) -> Self {
        let (arena, carriers) = (merge.cx.arena(), merge.carriers(sides));
        let mut common = carriers[0].0;
        for side in &carriers[1..] {
            common = common.intersect(arena, side.0, |_, a, b| (a == b).then_some(a));
        }
        for binding in merge.bindings() {
            let args = binding.args.iter().zip(merge.sides);
            let ranges = args.map(|(&arg, side)| side.range(arg));
            if let Some(bit) = ranges
                .reduce(|a, b| a.join(&b))
                .and_then(|it| lowest_bit(&it))
            {
                common = common.insert(arena, binding.name, bit);
            }
        }
        Self(common)
    }

    fn facts(&self, cx: &Context<'a>, since: &Self, visit: &mut dyn FnMut(Fact<'_>)) {
        self.0.changes(cx.arena(), since.0, |term, &bit, _| {
            as_range(cx, term, bit).inspect(|range| visit(Fact::Range(term, range)));
        });
    }
}

struct WithParity;

impl CustomDomain for WithParity {
    type State<'a> = Congruence<'a, Subterm<'a, Parity<'a>>>;
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut file = ClifFile::parse("parity.clif", include_bytes!("parity.clif"))?;
    let mut optimizer = Optimizer::new(Options::new().custom_domain::<WithParity>());
    let stats = optimizer.optimize(&mut file.functions_mut()[0].function)?;
    print!("{file}");
    assert_eq!((stats.checks, stats.checks_removed), (3, 1));
    assert!(!file.to_string().contains("user1"));
    Ok(())
}
