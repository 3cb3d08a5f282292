//! The Editor, through which every pass changes a body.
//!
//! A pass knows that an edit keeps the behaviour of one thread on the paths that really happen. A
//! sandbox needs more, and no pass has to think of it: none gets the body to change, and each edit
//! here is refused or adapted as three rules demand.
//!
//! | Against | Rule | In |
//! | --- | --- | --- |
//! | A racing thread | A load of shared memory is a new unknown, unless it has been replaced | [`racing`] |
//! | A misled processor | What an address is made of changes only by data flow | [`protection`] |
//! | Cranelift's code motion | What a `can_move` load's address is made of does not change | [`movable`] |
//!
//! Edits of control need no rule. Removing a trap, removing an edge and copying code give a misled
//! processor no path that it did not have, and they rest only on facts that hold in a race.

mod assertions;
mod build;
pub(crate) mod cache;
mod cleanup;
mod control;
mod copy;
mod fences;
mod forks;
mod growth;
mod guards;
mod memory;
mod movable;
mod obligations;
mod outside;
mod parameters;
mod peeling;
mod preheaders;
mod protection;
mod racing;
mod record;
mod slots;
mod specialize;
mod ssa;
mod threading;
mod versioning;

pub use assertions::FALSE_FACT_TRAP;
pub(crate) use assertions::assert_facts;
pub(crate) use copy::Test;
pub use forks::ForkKind;
pub(crate) use forks::{Forks, NotedBlock};
pub(crate) use obligations::{Obligations, Snapshot};
pub(crate) use parameters::prune;
pub(crate) use peeling::peel_loops;
pub(crate) use preheaders::bypass_empty_preheaders;
pub(crate) use record::{Decision, Record, Refusal};
pub(crate) use slots::promote_slots;
pub(crate) use specialize::{may_specialize, specialize_loops};
pub(crate) use threading::{Shortcut, reinstate_checks};

use crate::analysis::{Facts, Incoming, Method, OpenChecks, Outline, Paths, Point, Setup, Values};
use crate::policy::limits::Means;
use clif_opt_domains::{Bump, Position, Term};
use clif_opt_ir_adapter::body::{Block, Body, Def, Formula, Inst, Kind, Type, Value};
use copy::Copies;
use growth::Growth;
use movable::Movable;
use obligations::Pending;
use protection::Protection;

/// A function, the facts about it, and the edits that they allow. A [pass](crate::Transform) gets one.
///
/// A pass answers for an edit keeping what the function does, whatever each load of shared memory
/// gives. The Editor's facts all hold so. The Editor refuses an edit that would let a misled processor
/// or Cranelift's code motion out of the sandbox.
pub struct Editor<'a, 'f> {
    body: &'a mut Body<'f>,
    pub(crate) facts: &'a Facts<'a>,
    pub(crate) values: Values<'a, 'a>,
    pub(crate) method: Method,
    pub(crate) record: &'a mut Record,
    /// The block that the passes are visiting.
    pub(crate) block: Block,
    protection: Protection<'a>,
    movable: Movable<'a>,
    /// How many values the rules have seen. The analysis has seen those, and perhaps more.
    seen_values: usize,
    /// These two are made when a pass first asks.
    open_checks: Option<&'a OpenChecks<'a>>,
    growth: Option<Growth<'a>>,
    copies: Copies<'a>,
    shortcuts: Vec<Shortcut>,
    /// The function in which the checks that go now stay, if it is to be proved.
    pending: Option<Pending<'f>>,
    /// Then also each check that has been widened, with two flags: if the first is set, the second must be.
    widened: Vec<(Inst, [Value; 2])>,
    /// For an observer: the body as it was analysed, and how many decisions came before.
    analysed: Option<Box<(Body<'f>, usize)>>,
}

/// A replacement that the rules allow.
#[derive(Clone, Copy)]
pub(crate) struct Replacement {
    value: Value,
    equal: Value,
}

impl Replacement {
    /// The value that would take the other's place.
    pub(crate) fn equal(self) -> Value {
        self.equal
    }
}

/// Watches the stages, for an explanation.
pub(crate) trait Watch {
    /// Is shown each analysis that is about to run.
    fn analysis(&mut self, setup: &Setup<'_, '_>);

    /// Is shown what the passes have decided, with the body as it was analysed.
    fn decisions(&mut self, body: &Body<'_>, facts: &Facts<'_>, decisions: &[Decision]);
}

pub(crate) type Observer<'o> = Option<&'o mut dyn Watch>;

impl<'a, 'f> Editor<'a, 'f> {
    /// Finds facts by `method`, if it has any to find, and makes them true in a race. Only with
    /// `removes_loads` may they take a load of shared memory to give a known value.
    pub(crate) fn open(
        arena: &'a Bump,
        body: &'a mut Body<'f>,
        record: &'a mut Record,
        method: Method,
        removes_loads: bool,
        observer: &mut Observer<'_>,
    ) -> Option<Self> {
        let flow = preheaders::flow_with_preheaders(arena, body);
        let (incoming, seen_values) =
            (Incoming::new(arena, body, flow.order()), body.value_count());
        let mut outline = Outline::new(arena, body, &flow);
        let movable = Movable::new(arena, body, outline.effects, incoming);
        let protection = match method.paths {
            Paths::Architectural => Protection::new(arena, body, &flow, outline, incoming),
            Paths::Speculative => Protection::none(incoming),
        };
        let reuse = match removes_loads && method.paths == Paths::Architectural {
            true => racing::replaceable_loads(arena, body, outline.effects, &protection, movable),
            false => Default::default(),
        };
        let (mut discarded, mut analysed) = (None, None);
        let (facts, reused) = racing::analyze_until_buildable(body, reuse, |body, reuse| {
            if let Some(cx) = discarded.take() {
                record.stats.add_work(cx);
                outline = Outline::new(arena, body, &flow);
            }
            let setup = Setup {
                arena,
                body,
                flow: flow.clone(),
                outline,
                method,
                reuse,
                is_detailed: false,
            };
            if let Some(observer) = observer {
                observer.analysis(&setup);
                let earlier = record.decisions.as_ref().map_or(0, Vec::len);
                analysed = Some(Box::new((body.clone(), earlier)));
            }
            let facts = setup.analyze(&mut record.stats)?;
            discarded = Some(facts.cx);
            Some(facts)
        })?;
        if movable.may_lose_a_merge(facts) {
            body.pin_loads();
        }
        let mut editor = Self {
            values: Values::new(body, facts),
            block: body.entry(),
            body,
            facts,
            method,
            record,
            protection,
            movable,
            seen_values,
            open_checks: None,
            growth: None,
            copies: Copies::new(arena),
            shortcuts: Vec::new(),
            pending: None,
            widened: Vec::new(),
            analysed,
        };
        editor.reuse(reused);
        editor.pending = Pending::of(editor.body, editor.record);
        Some(editor)
    }

    /// Makes the copies that were asked for, and removes what the edits have left dead.
    pub(crate) fn close(mut self, observer: &mut Observer<'_>) {
        let arena = self.facts.cx.arena();
        if let (Some(observer), Some(analysed), Some(decisions)) =
            (observer, &self.analysed, &self.record.decisions)
        {
            observer.decisions(&analysed.0, self.facts, &decisions[analysed.1..]);
        }
        self.make_shortcuts();
        let hot = self.make_copies();
        self.record.close_fallbacks(self.body);
        self.remove_covered(
            hot.checks
                .iter()
                .map(|&(block, gone)| (block, gone.inst, gone.check)),
        );
        for &substitute in &hot.substitutes {
            self.put_in_place(substitute);
        }
        self.turn_to(None);
        self.record.stats.stores_removed += cleanup::clean(arena, self.body, self.movable);
        self.record.stats.add_work(self.facts.cx);
    }

    /// The body as it is now.
    #[inline]
    pub(crate) fn body(&self) -> &Body<'f> {
        self.body
    }

    /// Whether nothing at all may take the place of `value`.
    #[inline]
    pub(crate) fn is_fixed(&self, value: Value) -> bool {
        value.index() >= self.seen_values || self.movable.contains(value)
    }

    /// Whether only a value that is computed in the same way may take the place of `value`.
    #[inline]
    fn is_protected(&self, value: Value) -> bool {
        self.protection.contains(value)
    }

    #[inline]
    fn may_replace(&self, value: Value, equal: Value) -> bool {
        !self.is_fixed(value) && self.protection.allows(self.body, value, equal)
    }

    /// Whether any equal value may take the place of `value`.
    #[inline]
    pub(crate) fn is_free(&self, value: Value) -> bool {
        !self.is_fixed(value) && !self.is_protected(value)
    }

    /// A value that has `term` at `point`, and may take the place of `value`.
    #[inline(always)]
    pub(crate) fn find_replacement(
        &self,
        value: Value,
        term: Term,
        point: Point,
    ) -> Option<Replacement> {
        if !self.values.has_leader(term) || self.is_fixed(value) {
            return None;
        }
        let (ty, position) = (self.body.ty(value), self.facts.position(point.seen));
        let mut leaders = self
            .values
            .leaders(self.body, term, ty, point.block, position);
        let equal = leaders.find(|&equal| self.protection.allows(self.body, value, equal))?;
        Some(Replacement { value, equal })
    }

    /// Makes every use of `value` a use of `equal`, if the rules allow. Returns whether they did.
    #[must_use]
    pub(crate) fn replace(&mut self, value: Value, equal: Value) -> bool {
        let is_allowed = self.may_replace(value, equal);
        if is_allowed {
            self.apply(Replacement { value, equal });
        }
        is_allowed
    }

    /// An instruction that does nothing but compute the replaced value goes at once.
    #[inline(always)]
    pub(crate) fn apply(&mut self, Replacement { value, equal }: Replacement) {
        self.substitute(value, equal);
        if let Def::Result(inst) = self.body.def(value)
            && self.body.is_pure(inst)
            && self.body.results(inst).len() == 1
        {
            self.body.remove(inst);
        }
    }

    /// Lets the results of `inst` take the place of later values, but for those that were replaced.
    #[inline]
    pub(crate) fn offer_results(&mut self, inst: Inst) {
        if !self.body.is_pure(inst) {
            self.offer_if_safe_load(inst);
        }
        let after = Position(self.facts.position(inst).0 + 1);
        for &result in self.body.results(inst) {
            if self.body.resolve(result) == result && !self.values.is_offered(result) {
                (self.values).offer(self.facts.term(result), result, self.block, after);
            }
        }
    }

    #[inline(never)]
    fn offer_if_safe_load(&mut self, inst: Inst) {
        // A load that has left its loop has been given another operand.
        if let Kind::Load(place) = self.body.kind(inst)
            && self.body.class(place.class).is_always_safe
            && let operand = self.body.args(inst)[0]
            && self.facts.knows(operand)
        {
            let access = self.facts.access(self.body, place, operand);
            self.values.offer_safe_load(&access, operand, place);
        }
    }

    /// Whatever takes the place of a protected value is protected from then on.
    #[inline(always)]
    fn substitute(&mut self, value: Value, equal: Value) {
        self.protection.inherit(value, self.body.resolve(equal));
        self.body.replace(value, equal);
    }

    /// A new value, which does not trap and which nothing uses yet.
    pub(crate) fn compute(&mut self, before: Inst, formula: Formula, args: &[Value]) -> Value {
        let ty = self.body.ty(args[0]);
        self.body.compute(before, Kind::Pure(formula), args, ty)
    }

    /// A new constant.
    pub(crate) fn constant(&mut self, before: Inst, ty: Type, bits: u64) -> Value {
        let constant = Formula::Const(bits & ty.term_width().mask());
        self.body.compute(before, Kind::Pure(constant), &[], ty)
    }

    /// A value of type `ty` that has `term` at `point`. It adds no access that could stray.
    pub(crate) fn build(
        &mut self,
        term: Term,
        ty: Type,
        point: Point,
        means: Means,
    ) -> Option<Value> {
        self.values.build(self.body, term, ty, point, means)
    }
}
