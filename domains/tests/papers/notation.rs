//! Short ways to write what the papers write.

use clif_opt_domains::{
    Args, Bump, Comparison, Cond, Context, Domain, Fact, Merge, Op, Position, Query, Range, Sign,
    Symbol, Term, Var, Width, assume,
};

pub const WIDTH: Width = Width::W64;
/// Where paths meet. Every variable is from before.
pub const MERGE: Position = Position(10);

pub fn eq(lhs: Term, rhs: Term) -> Cond {
    Cond::equal(lhs, rhs)
}

pub fn le(lhs: Term, rhs: Term) -> Cond {
    Cond::new(Comparison::SLE, lhs, rhs)
}

pub fn lt(lhs: Term, rhs: Term) -> Cond {
    Cond::new(Comparison::SLT, lhs, rhs)
}

pub struct Paper<'a> {
    pub cx: Context<'a>,
}

impl<'a> Paper<'a> {
    pub fn new(arena: &'a Bump) -> Self {
        let cx = Context::new(arena);
        Self { cx }
    }

    pub fn vars<const N: usize>(&self) -> [Term; N] {
        let at = Position(1);
        std::array::from_fn(|slot| {
            let slot = slot as u32;
            self.cx.var(WIDTH, Var { at, slot })
        })
    }

    pub fn number(&self, value: i64) -> Term {
        self.cx.constant(WIDTH, value as u64)
    }

    /// An application of the uninterpreted function `name`.
    pub fn call(&self, name: char, args: &[Term]) -> Term {
        let function = Op::Function(Symbol(name.into()));
        self.cx.uninterpreted(function, args, &Range::full(WIDTH))
    }

    pub fn times(&self, a: Term, b: Term) -> Term {
        self.cx.apply(Op::Mul, WIDTH, &[a, b])
    }

    pub fn given<D: Domain<'a>>(&self, state: D, conditions: &[Cond]) -> D {
        let add = |state, &cond| assume(&self.cx, state, cond).expect("the conditions can hold");
        conditions.iter().fold(state, add)
    }

    /// `state`, with each term between two signed numbers.
    pub fn bounded<D: Domain<'a>>(&self, state: D, bounds: &[(Term, i64, i64)]) -> D {
        bounds.iter().fold(state, |state, &(term, low, high)| {
            let ends = [le(self.number(low), term), le(term, self.number(high))];
            self.given(state, &ends)
        })
    }

    pub fn bounds(&self, state: &impl Domain<'a>, term: Term) -> (i128, i128) {
        Query::new(&self.cx, state).range(term).bounds(Sign::Signed)
    }

    pub fn proves(&self, state: &impl Domain<'a>, cond: Cond) -> bool {
        Query::new(&self.cx, state).proves(cond)
    }

    pub fn is_at_most<D: Domain<'a>>(&self, lower: &D, upper: &D) -> bool {
        lower.implies(Query::new(&self.cx, lower), upper)
    }

    /// The join of two states, and a term for each variable that they give different values.
    pub fn join<D: Domain<'a>, const N: usize>(
        &self,
        sides: [D; 2],
        values: [[Term; 2]; N],
    ) -> (D, [Term; N]) {
        let queries = sides.each_ref().map(|side| Query::new(&self.cx, side));
        let mut merge = Merge::new(&self.cx, MERGE, &queries);
        let names = std::array::from_fn(|slot| {
            let args = Args::from_slice(&values[slot]);
            merge.parameter(slot as u32, true, &args, |merge, args| {
                D::name(&sides, merge, args)
            })
        });
        (D::join(&sides, None, &mut merge), names)
    }

    /// Every term that a fact of `state` is about.
    pub fn subjects<D: Domain<'a>>(&self, state: &D) -> Vec<Term> {
        let mut terms = Vec::new();
        state.facts(&self.cx, &D::top(), &mut |fact| match fact {
            Fact::Range(term, _) => terms.push(term),
            Fact::Holds(cond) => terms.extend([cond.lhs, cond.rhs]),
            Fact::Linear(linear) => terms.extend(linear.parts().iter().map(|part| part.0.term)),
            other => panic!("unexpected {other:?}"),
        });
        terms
    }
}
