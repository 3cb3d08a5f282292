//! Chooses a program's statements.

mod checks;
mod control;
mod effects;
pub(super) mod front;
mod loops;
mod memory;
mod movable;
mod sandbox;
mod sweeps;
mod tables;
mod values;
mod wasm;

use super::Promises;
use super::syntax::{CheckForm, Cond, Expr, Program, Stmt, Var};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8, I16, I32, I64};
use cranelift_codegen::ir::{Opcode, Type};
use fastrand::Rng;
use front::FrontEnd;
use memory::{Layout, Spot};

const VMCTX: Var = Var(0, I64);
const ARRAYS: [Var; 2] = [Var(1, I64), Var(2, I64)];
const PARAMETERS: usize = 8;
/// Everything observed is mixed into this, and it is returned.
const DIGEST: Var = Var(PARAMETERS, I64);
const INTEGERS: [Type; 4] = [I8, I16, I32, I64];
const MAX_NESTING: usize = 3;

type Recipe = fn(&mut Composer, &mut Vec<Stmt>);

/// Each kind of statement, its weight, and whether it holds other statements.
const RECIPES: [(Recipe, u32, bool); 34] = [
    (Composer::check_variation, 10, false),
    (Composer::check_identity, 3, false),
    (Composer::assume, 4, false),
    (Composer::assign, 4, false),
    (Composer::swap, 1, false),
    (Composer::load, 6, false),
    (Composer::store, 6, false),
    (Composer::access_run, 3, false),
    (Composer::masked_access, 1, false),
    (Composer::move_pointer, 1, false),
    (Composer::call, 2, false),
    (Composer::early_exit, 2, false),
    (Composer::twin_edges, 1, false),
    (Composer::merge, 2, false),
    (Composer::branch, 6, true),
    (Composer::switch, 1, true),
    (Composer::counted_loop, 6, true),
    (Composer::pointer_loop, 1, true),
    (Composer::search_loop, 1, true),
    (Composer::table, 2, true),
    (Composer::shaped_table, 2, true),
    (Composer::tangle, 1, true),
    (Composer::poll, 1, true),
    (Composer::meter, 1, true),
    (Composer::movable_shared_load, 1, true),
    (Composer::byte_after_many_paths, 1, true),
    (Composer::read_twice, 2, true),
    (Composer::equal_across_widths, 2, true),
    (Composer::dead_case, 2, true),
    (Composer::movable_load, 1, true),
    (Composer::clamped_in_a_loop, 1, true),
    (Composer::clamped_index, 1, false),
    (Composer::fields, 2, false),
    (Composer::sweep, 3, true),
];

/// So many of the last recipes are those that tempt an optimizer to open a sandbox.
const SANDBOX_RECIPES: usize = 11;

struct Composer {
    rng: Rng,
    /// The type of most values. Narrow ones wrap often.
    ty: Type,
    /// Each function leaves out many recipes, so that the others meet more often.
    weights: Vec<u32>,
    recipes: &'static [(Recipe, u32, bool)],
    /// The usual form of a check, and the others.
    form: CheckForm,
    forms: &'static [CheckForm],
    front: FrontEnd,
    layout: Layout,
    variables: Vec<Var>,
    /// The variables that hold numbers.
    numbers: Vec<Var>,
    /// The counters of the loops around.
    counters: Vec<Var>,
    /// What is likely to hold here.
    facts: Vec<Cond>,
    /// Expressions and locations that are worth using again.
    used: Vec<Expr>,
    spots: Vec<Spot>,
    nesting: usize,
    /// How many more statements may be chosen.
    budget: usize,
}

pub(super) fn program(mut rng: Rng, promises: Promises, statements: usize) -> Program {
    // An escape needs a memory with room in it, and few statements in front that trap.
    let is_guest = promises.heap_min >= Some(64) && rng.u8(..3) == 0;
    let layout = Layout::pick(&mut rng, promises, is_guest);
    let ty = if layout.is_wasm() && rng.u8(..4) > 0 {
        layout.index
    } else {
        [I8, I8, I16, I32, I32, I64, I64, I64][rng.usize(..8)]
    };
    let mut composer = Composer::new(rng, layout, ty, &RECIPES);
    composer.weights[0] = composer.weights[0].max(5);
    if is_guest {
        let sandbox = composer.weights.iter_mut().rev().take(SANDBOX_RECIPES);
        sandbox.for_each(|weight| *weight *= 40);
    }
    composer.budget = if is_guest {
        composer.rng.usize(2..=3).min(statements)
    } else if composer.one_in(16) {
        statements.saturating_mul(3)
    } else {
        composer.rng.usize(statements / 3..=statements)
    };
    let mut body = Vec::new();
    while composer.budget > 0 {
        composer.statement(&mut body);
    }
    composer.check_variation(&mut body);
    body.splice(..0, composer.prologue());
    let results = vec![DIGEST, composer.variable(ty)];
    composer.program("generated".to_owned(), results, body)
}

impl Composer {
    fn new(
        mut rng: Rng,
        layout: Layout,
        ty: Type,
        recipes: &'static [(Recipe, u32, bool)],
    ) -> Self {
        let types = [I64, I64, I64, ty, ty, ty, ty, INTEGERS[rng.usize(..4)], I64];
        let variables = Vec::from_iter((0..).zip(types).map(|(index, ty)| Var(index, ty)));
        let weigh = |&(_, weight, _): &(_, u32, _)| weight * [0, 1, 1, 3][rng.usize(..4)];
        Self {
            ty,
            weights: recipes.iter().map(weigh).collect(),
            recipes,
            form: checks::FORMS[rng.usize(..checks::FORMS.len())],
            forms: &checks::FORMS,
            front: FrontEnd::default(),
            layout,
            numbers: variables[3..PARAMETERS].to_vec(),
            variables,
            counters: Vec::new(),
            facts: Vec::new(),
            used: Vec::new(),
            spots: Vec::new(),
            nesting: 0,
            budget: 0,
            rng,
        }
    }

    fn program(&mut self, name: String, results: Vec<Var>, body: Vec<Stmt>) -> Program {
        Program {
            name,
            parameters: PARAMETERS,
            is_context_passed_on: self.one_in(4),
            results,
            slots: self.layout.slots.clone(),
            has_cold_marks: self.front.has_cold_marks(),
            context_flags: self.front.context_flags(),
            variables: self.variables.clone(),
            body,
        }
    }

    fn one_in(&mut self, count: u32) -> bool {
        self.rng.u32(..count) == 0
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())]
    }

    /// One of `choices`, as a constant of the main type.
    fn one_of(&mut self, choices: &[i64]) -> Expr {
        Expr::constant(self.ty, self.pick(choices))
    }

    /// Runs `inside` if `cond` holds.
    fn when(&mut self, cond: &Cond, inside: Vec<Stmt>, out: &mut Vec<Stmt>) {
        out.push(Stmt::If(self.test(cond), inside, Vec::new()));
    }

    /// `usual`, or once in `odds` times any of `others`.
    fn usually<T: Copy>(&mut self, usual: T, odds: u32, others: &[T]) -> T {
        if self.one_in(odds) {
            self.pick(others)
        } else {
            usual
        }
    }

    /// An index into a list of this length, most often a late one.
    fn recent(&mut self, length: usize) -> Option<usize> {
        (length > 0).then(|| self.rng.usize(..length).max(self.rng.usize(..length)))
    }

    fn temporary(&mut self, ty: Type) -> Var {
        let var = Var(self.variables.len(), ty);
        self.variables.push(var);
        var
    }

    /// A new variable that holds `value`, and that later statements may use.
    fn define(&mut self, value: Expr, out: &mut Vec<Stmt>) -> Var {
        let var = self.temporary(value.ty);
        out.push(var.set(value));
        self.numbers.push(var);
        var
    }

    fn statement(&mut self, out: &mut Vec<Stmt>) {
        self.budget = self.budget.saturating_sub(1);
        let may_nest = self.nesting < MAX_NESTING && self.budget > 0;
        let choices = self.recipes.iter().zip(&self.weights);
        let choices = choices.filter(|((_, _, nests), _)| may_nest || !nests);
        let choices = Vec::from_iter(choices.map(|(&(recipe, ..), &weight)| (weight, recipe)));
        let mut ticket = self
            .rng
            .u32(..choices.iter().map(|choice| choice.0).sum::<u32>());
        for (weight, recipe) in choices {
            if ticket < weight {
                return recipe(self, out);
            }
            ticket -= weight;
        }
    }

    /// Up to `most` statements, under `facts`.
    fn block(&mut self, facts: impl IntoIterator<Item = Cond>, most: usize) -> Vec<Stmt> {
        let (outer, numbers) = (self.facts.clone(), self.numbers.len());
        let scope = self.front.scope.clone();
        self.facts.extend(facts);
        self.nesting += 1;
        let mut body = Vec::new();
        for _ in 0..self.rng.usize(most.min(1)..=most) {
            self.statement(&mut body);
        }
        self.nesting -= 1;
        // What held on one path is tempting after it, too.
        let leaked = self.facts.pop().filter(|_| self.one_in(5));
        self.facts = outer;
        self.facts.extend(leaked);
        self.numbers.truncate(numbers);
        self.front.scope = scope;
        body
    }

    /// Makes the function's result depend on `value`.
    fn observe(&mut self, value: &Expr, out: &mut Vec<Stmt>) {
        out.push(DIGEST.set(DIGEST.get().imm(Opcode::Rotl, 7).add(&value.to(I64))));
    }

    /// Forgets most facts about a variable that changes.
    fn changed(&mut self, var: Var) {
        let rng = &mut self.rng;
        self.facts
            .retain(|fact| !(fact.lhs.mentions(var) || fact.rhs.mentions(var)) || rng.u8(..3) == 0);
    }

    /// A variable to overwrite. A counter is seldom one.
    fn victim(&mut self) -> Var {
        let var = self.variable(self.ty);
        if self.counters.contains(&var) && !self.one_in(8) {
            self.numbers[self.rng.usize(..4)]
        } else {
            var
        }
    }

    fn assign(&mut self, out: &mut Vec<Stmt>) {
        let mut value = self.expr(self.ty, 2);
        if self.rng.bool() {
            let var = self.define(value.clone(), out);
            return self.facts.push(var.get().is(IntCC::Equal, &value));
        }
        let var = self.victim();
        if self.rng.bool() {
            value = var.get().plus(self.small());
        }
        out.push(var.set(value));
        self.changed(var);
    }

    fn swap(&mut self, out: &mut Vec<Stmt>) {
        let (a, b) = (self.victim(), self.victim());
        out.push(Stmt::Assign(vec![(a, b.get()), (b, a.get())]));
    }
}
