//! What several checks want of a test, and the few comparisons that give it.

use super::compare::compare;
use crate::edit::{Editor, Flags, Means};
use crate::values::Point;
use clif_opt_domains::{Atom, Cond, Context, Linear, Linearizer, Op, Shape, Term};
use clif_opt_ir_adapter::body::Type;
use smallvec::SmallVec;

pub(super) const FOR_A_TEST: Means = Means {
    parts: 24,
    parameters: false,
};

/// One place gets no more comparisons than this.
const MOST_WANTS: usize = 32;

/// What one more term of a comparison costs, in checks.
const TERM_COST: f32 = 2.0;

/// How much more than is needed a test against a bound may ask for.
const SLACK: i128 = 256;

/// `factor * (base + offset)`, where the addition is the machine's.
#[derive(Clone, Copy)]
pub(super) struct Anchor {
    base: Atom,
    offset: i64,
    factor: i64,
}

impl Anchor {
    pub(super) fn new(cx: &Context<'_>, atom: Atom, factor: i128) -> Option<Self> {
        let (base, offset) = cx.split_offset(atom.term);
        Some(Self {
            base: Atom::new(base?, atom.sign),
            offset: cx.width(atom.term).signed(offset),
            factor: factor.try_into().ok()?,
        })
    }

    fn at(self, cx: &Context<'_>, offset: i64) -> Atom {
        Atom::new(cx.offset(self.base.term, offset as u64), self.base.sign)
    }
}

/// That `anchor + rest` is at most zero.
#[derive(Clone, Default)]
pub(super) struct Need {
    pub(super) anchor: Option<Anchor>,
    pub(super) rest: Linear,
}

impl Need {
    pub(super) fn add_anchor(&mut self, anchor: Anchor, cx: &Context<'_>) -> Option<()> {
        match self.anchor {
            Some(_) => (self.rest).add(anchor.at(cx, anchor.offset), anchor.factor.into()),
            None => self.anchor.insert(anchor).factor.checked_abs().map(drop),
        }
    }

    /// The constant, as if the anchor's addition did not wrap.
    fn reach(&self) -> i128 {
        let offset = |it: Anchor| i128::from(it.factor).saturating_mul(it.offset.into());
        self.rest
            .constant()
            .saturating_add(self.anchor.map_or(0, offset))
    }
}

/// One thing that must hold for a check to pass.
#[derive(Clone)]
pub(super) enum Want {
    Exact(Cond),
    AtMostZero(Need),
}

pub(super) type Wants = SmallVec<[Want; 1]>;

impl Want {
    /// Whether it adds up several values.
    pub(super) fn has_sum(&self, cx: &Context<'_>) -> bool {
        let is_sum = |anchor: Anchor| matches!(cx.shape(anchor.base.term), Shape::Sum(_));
        matches!(self, Self::AtMostZero(need)
            if need.rest.parts().len() > 1 || need.anchor.is_some_and(is_sum))
    }

    /// Whether one comparison can serve both.
    pub(super) fn is_like(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Exact(a), Self::Exact(b)) => a == b,
            (Self::AtMostZero(a), Self::AtMostZero(b)) => {
                let key = |need: &Need| need.anchor.map(|it| (it.base, it.factor));
                key(a) == key(b) && a.rest.parts() == b.rest.parts()
            }
            _ => false,
        }
    }
}

/// The wants of the checks that one test is to cover.
#[derive(Default)]
pub(super) struct Test {
    /// The strongest of each kind, and the weight of the checks that want it.
    wants: SmallVec<[(Want, f32); 4]>,
    /// The least offset of each base. Comparing there covers the others even if they wrap.
    anchors: SmallVec<[Anchor; 4]>,
}

impl Test {
    /// The test for one want.
    pub(super) fn of(want: &Want) -> Self {
        let mut test = Self::default();
        test.add(std::slice::from_ref(want), 1.0);
        test
    }

    /// What its comparisons cost, in checks. One that has to work out a span costs more.
    pub(super) fn cost(&self) -> f32 {
        let extra = |want: &Want| match want {
            Want::AtMostZero(need) => need.rest.parts().len().saturating_sub(1),
            Want::Exact(_) => 0,
        };
        (self
            .wants
            .iter()
            .map(|it| 1.0 + extra(&it.0) as f32 * TERM_COST))
        .sum()
    }

    /// The weight of the checks that want what the least popular of `wants` does.
    pub(super) fn support(&self, wants: &[Want]) -> f32 {
        let weight = |want| {
            self.wants
                .iter()
                .find(|it| it.0.is_like(want))
                .map_or(0.0, |it| it.1)
        };
        wants.iter().map(weight).fold(f32::INFINITY, f32::min)
    }

    /// Covers one more check, unless the test is full.
    pub(super) fn add(&mut self, wants: &[Want], weight: f32) -> bool {
        let is_new = |want: &&Want| self.wants.iter().all(|it| !it.0.is_like(want));
        if self.wants.len() + wants.iter().filter(is_new).count() > MOST_WANTS {
            return false;
        }
        for want in wants {
            if let Want::AtMostZero(Need {
                anchor: Some(anchor),
                ..
            }) = want
            {
                match self.anchors.iter_mut().find(|it| it.base == anchor.base) {
                    Some(known) => known.offset = known.offset.min(anchor.offset),
                    None => self.anchors.push(*anchor),
                }
            }
            let Some((known, total)) = self.wants.iter_mut().find(|it| it.0.is_like(want)) else {
                self.wants.push((want.clone(), weight));
                continue;
            };
            *total += weight;
            if matches!((&*known, want), (Want::AtMostZero(a), Want::AtMostZero(b)) if b.reach() > a.reach())
            {
                *known = want.clone();
            }
        }
        true
    }

    /// The comparisons to make at `point`. There are none to be had if one is sure to fail.
    pub(super) fn comparisons(
        &self,
        editor: &mut Editor<'_, '_>,
        point: Point,
    ) -> Option<Comparisons> {
        let q = editor.facts.ask(point.seen);
        let mut conds = SmallVec::<[Cond; 4]>::new();
        for (want, _) in &self.wants {
            match want {
                Want::Exact(cond) => conds.push(*cond),
                Want::AtMostZero(need) => {
                    compare(q, &self.linear(editor, need, point)?, &mut conds)?
                }
            }
        }
        let mut flags = SmallVec::new();
        for cond in conds {
            let flag = cond.flag(q.cx);
            match q.decide(cond) {
                Some(false) => return None,
                None if !flags.contains(&flag) => flags.push(flag),
                _ => {}
            }
        }
        let can_build = |&flag: &Term| editor.can_build(flag, Type::FLAG, point, FOR_A_TEST);
        flags
            .iter()
            .all(can_build)
            .then_some(Comparisons { flags, point })
    }

    fn linear(&self, editor: &Editor<'_, '_>, need: &Need, point: Point) -> Option<Linear> {
        let mut reader = Linearizer::new(editor.facts.ask(point.seen));
        let (cx, mut linear) = (reader.q.cx, Linear::default());
        linear.add_constant(need.rest.constant(), 1)?;
        if let Some(anchor) = need.anchor {
            let least = self
                .anchors
                .iter()
                .find(|it| it.base == anchor.base)?
                .offset;
            reader.add(&mut linear, anchor.at(cx, least), anchor.factor.into())?;
            linear.add_constant(
                i128::from(anchor.offset) - i128::from(least),
                anchor.factor.into(),
            )?;
        }
        let mut is_against_bound = false;
        for &(mut atom, factor) in need.rest.parts() {
            if factor < 0 && matches!(cx.shape(atom.term), Shape::Apply(Op::Rising(..), _)) {
                atom.term = editor.values.current(editor.body(), atom.term, point)?;
                is_against_bound = true;
            }
            reader.add(&mut linear, atom, factor.into())?;
        }
        // Adding to a bound could wrap, and a memory seldom ends within a few bytes of its data.
        if is_against_bound && (-SLACK..0).contains(&linear.constant()) {
            linear.add_constant(linear.constant(), -1)?;
        }
        Some(linear)
    }
}

/// Flags that can be computed at a point, and must all be set.
pub(super) struct Comparisons {
    flags: SmallVec<[Term; 4]>,
    point: Point,
}

impl Comparisons {
    pub(super) fn len(&self) -> usize {
        self.flags.len()
    }

    pub(super) fn build(&self, editor: &mut Editor<'_, '_>) -> Flags {
        let build = |&flag| editor.build(flag, Type::FLAG, self.point, FOR_A_TEST);
        self.flags.iter().filter_map(build).collect()
    }
}
