//! Programs as the front end of a language with checked slices emits them: headers in memory, nil
//! tests, fuel, and failures that seldom end in a trap.
//!
//! Inputs supply the rest. They make pointers nil, and lay elements over headers and over the fuel.

mod helpers;
mod loops;
mod merges;
mod overflow;
mod sandbox;
mod slices;
mod slots;

use super::memory::{Layout, Space, Spot, field};
use super::{ARRAYS, Composer, DIGEST, INTEGERS, Recipe, VMCTX};
use crate::generate::syntax::{Access, CheckForm, Expr, Program, Stmt};
use crate::generate::{Promises, Region};
use cranelift_codegen::ir::types::{I8, I32, I64};
use cranelift_codegen::ir::{MemFlagsData, Opcode, Type};
use fastrand::Rng;
use slices::{Nil, Slice};

/// Offsets from the context, after those that other statements use.
const POLL: i32 = 224;
const SLICE: i32 = 232;
const TABLES: [i32; 2] = [240, 248];
const LEAK: i32 = 256;
const SCRATCH: i32 = 264;
pub(in crate::generate) const SAVED_FRAME: i32 = 304;

const FORMS: [CheckForm; 12] = [
    CheckForm::ErrorCode,
    CheckForm::ErrorCode,
    CheckForm::SharedErrorCode,
    CheckForm::CallAndReturn,
    CheckForm::CallAndReturn,
    CheckForm::Deoptimize,
    CheckForm::TailCall,
    CheckForm::Throw,
    CheckForm::SharedBranch,
    CheckForm::BranchAndCall,
    CheckForm::Branch,
    CheckForm::Trapz,
];

const RECIPES: [(Recipe, u32, bool); 26] = [
    (Composer::use_element, 8, false),
    (Composer::write_element, 8, false),
    (Composer::walk_slice, 8, true),
    (Composer::walk_table, 3, true),
    (Composer::walk_by_pointer, 2, true),
    (Composer::filter, 2, true),
    (Composer::selected_element, 1, false),
    (Composer::stencil, 2, true),
    (Composer::change_header, 2, false),
    (Composer::safepoint, 2, false),
    (Composer::access_in_a_diamond, 3, true),
    (Composer::joined_checks, 2, false),
    (Composer::tagged_value, 2, true),
    (Composer::selected_address, 1, false),
    (Composer::narrow_stores, 1, false),
    (Composer::slice_in_a_slot, 2, true),
    (Composer::escape, 2, false),
    (Composer::library_call, 2, false),
    (Composer::call_helper, 3, false),
    (Composer::laundered_index, 2, false),
    (Composer::overflow_test, 2, false),
    (Composer::check_variation, 2, false),
    (Composer::assume, 1, false),
    (Composer::assign, 1, false),
    (Composer::early_exit, 1, false),
    (Composer::branch, 1, true),
];

/// The recipes after so many are those of any generated function.
const OWN_RECIPES: usize = 21;

/// What memory the slices are in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Home {
    /// The host's, and no access has an alias region.
    #[default]
    Bare,
    /// The host's, with a region for each [`Part`]. A contract may call the elements shared.
    Regions,
    /// A Wasm memory, so that each access has a bounds check of the sandbox's too.
    Guest,
}

/// What an access is to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Part {
    Pointer,
    Length,
    Element,
    Context,
}

/// The habits of one front end, and what is in scope.
#[derive(Default)]
pub(super) struct FrontEnd {
    home: Home,
    /// Whether accesses lack `notrap`, and whether they have `aligned`.
    may_trap: bool,
    is_aligned: bool,
    nil: Nil,
    /// Whether elements follow their header, and whether the header has their size.
    is_inline: bool,
    has_stride: bool,
    length_type: Type,
    /// The type of the fuel, if loops count it down.
    fuel: Option<Type>,
    has_cold_marks: bool,
    pub scope: Scope,
    helpers: Vec<Option<Program>>,
}

/// What the statements of a block may use.
#[derive(Clone, Default)]
pub(super) struct Scope {
    slices: Vec<Slice>,
    /// The index of each loop around.
    indices: Vec<Expr>,
    /// The stack slots that hold a header.
    headers: Vec<usize>,
}

/// The function comes first, and then the helpers that it calls.
pub(in crate::generate) fn programs(
    mut rng: Rng,
    promises: Promises,
    statements: usize,
) -> Vec<Program> {
    let home = match rng.u8(..8) {
        0..6 if promises.heap_min >= Some(64) => Home::Guest,
        0 => Home::Regions,
        1..7 if promises.needs_regions() => Home::Regions,
        _ => Home::Bare,
    };
    let mut layout = Layout::pick(&mut rng, promises, true);
    layout.confine(home == Home::Guest, home == Home::Bare);
    let ty = [I64, I64, I64, I64, I32, I32, I32, I8][rng.usize(..8)];
    let mut composer = Composer::new(rng, layout, ty, &RECIPES);
    composer.weights[0] = composer.weights[0].max(4);
    composer.forms = &FORMS;
    composer.form = composer.pick(&FORMS);
    composer.front = composer.habits(home);
    composer.budget = composer.rng.usize(1..=statements.max(3) - 2);

    let mut body = Vec::new();
    composer.front.scope = composer.outermost_scope(&mut body);
    if home == Home::Guest && composer.one_in(3) {
        composer.laundered_index(&mut body);
    } else if composer.one_in(3) {
        // Rarer statements come first too, where no check has ended the run yet.
        let (recipe, ..) = composer.pick(&RECIPES[..OWN_RECIPES]);
        let recipe = composer.usually(recipe, 3, &[Composer::call_helper]);
        recipe(&mut composer, &mut body);
    } else {
        let nest = composer.pick(&[
            Composer::walk_slice as Recipe,
            Composer::walk_slice,
            Composer::walk_table,
        ]);
        nest(&mut composer, &mut body);
    }
    while composer.budget > 0 {
        composer.statement(&mut body);
    }
    let results = vec![DIGEST, composer.variable(ty)];
    let helpers = std::mem::take(&mut composer.front.helpers);
    let own = composer.program("generated".to_owned(), results, body);
    [own]
        .into_iter()
        .chain(helpers.into_iter().flatten())
        .collect()
}

impl FrontEnd {
    pub fn has_cold_marks(&self) -> bool {
        self.has_cold_marks
    }

    /// The flags of the stores that save a frame.
    pub fn context_flags(&self) -> MemFlagsData {
        self.flags_of(Part::Context)
    }

    fn flags_of(&self, part: Part) -> MemFlagsData {
        let may_trap = self.may_trap || self.nil == Nil::Faults && part == Part::Length;
        let flags = match (may_trap, self.is_aligned) {
            (true, _) => MemFlagsData::new(),
            (false, true) => MemFlagsData::trusted(),
            (false, false) => MemFlagsData::new().with_notrap(),
        };
        match part {
            _ if self.home == Home::Bare => flags,
            Part::Pointer => Region::Fields.on(flags),
            Part::Length => Region::Length.on(flags),
            Part::Element => Region::FirstArray.on(flags),
            Part::Context => Region::SecondArray.on(flags),
        }
    }
}

impl Composer {
    fn habits(&mut self, home: Home) -> FrontEnd {
        FrontEnd {
            home,
            may_trap: self.one_in(8),
            is_aligned: self.one_in(8),
            nil: self.pick(&[
                Nil::Never,
                Nil::Faults,
                Nil::IsEmpty,
                Nil::IsEmpty,
                Nil::IsEmpty,
                Nil::Fails,
            ]),
            is_inline: self.one_in(5),
            has_stride: self.one_in(5),
            length_type: self.usually(if self.ty == I64 { I64 } else { I32 }, 4, &[I32, I64]),
            fuel: self.pick(&[None, None, None, Some(I32), Some(I32), Some(I64)]),
            has_cold_marks: self.one_in(3),
            ..FrontEnd::default()
        }
    }

    /// The slices that the parameters and the context lead to.
    fn outermost_scope(&mut self, out: &mut Vec<Stmt>) -> Scope {
        let element = self.usually(I64, 3, &INTEGERS);
        let mut slices = Vec::new();
        for pointer in ARRAYS {
            let element = self.usually(element, 4, &INTEGERS);
            slices.push(self.slice_behind(&pointer.get(), element));
        }
        match self.rng.u8(..6) {
            0 | 1 => {
                let header = self.context(SLICE, I64);
                let header = self.maybe_kept(header, out);
                slices.push(self.slice_behind(&header, element));
            }
            2 => {
                let length = self.variable(self.ty).get();
                slices[1] = Slice::of_parts(slices[1].header.clone(), length, element);
            }
            _ => {}
        }
        Scope {
            slices,
            ..Scope::default()
        }
    }

    /// A variable that holds `value`, and that no statement takes for a number.
    fn kept(&mut self, value: Expr, out: &mut Vec<Stmt>) -> Expr {
        let var = self.temporary(value.ty);
        out.push(var.set(value));
        var.get()
    }

    /// That, or `value` itself, which is then computed anew for each use.
    fn maybe_kept(&mut self, value: Expr, out: &mut Vec<Stmt>) -> Expr {
        match self.rng.bool() {
            true => self.kept(value, out),
            false => value,
        }
    }

    fn guest_spot(&self, address: &Expr, offset: i32, ty: Type, part: Part) -> Option<Spot> {
        let mut spot = Spot::start_of(Space::Heap(false), ty).at(address);
        (spot.scale, spot.offset) = (1, offset);
        (self.front.home == Home::Guest && part != Part::Context).then_some(spot)
    }

    fn access_of(&mut self, address: &Expr, offset: i32, part: Part) -> Access {
        let mut flags = self.front.flags_of(part);
        if self.one_in(32) {
            flags = flags.with_trap_code(MemFlagsData::new().trap_code());
        }
        match self.one_in(8) {
            true => Access::new(address.plus(offset.into()), 0, flags),
            false => Access::new(address.clone(), offset, flags),
        }
    }

    fn fetch(&mut self, address: &Expr, offset: i32, ty: Type, part: Part) -> Expr {
        if let Some(spot) = self.guest_spot(address, offset, ty, part) {
            return self.read(&spot, ty);
        }
        let access = self.access_of(address, offset, part);
        field(&access.address, access.offset, ty, access.flags)
    }

    fn put(&mut self, address: &Expr, offset: i32, value: &Expr, part: Part, out: &mut Vec<Stmt>) {
        if let Some(spot) = self.guest_spot(address, offset, value.ty, part) {
            return self.write(&spot, value, out);
        }
        let access = self.access_of(address, offset, part);
        out.push(Stmt::Store(Opcode::Store, access, value.clone()));
    }

    fn context(&mut self, offset: i32, ty: Type) -> Expr {
        self.fetch(&VMCTX.get(), offset, ty, Part::Context)
    }

    fn set_context(&mut self, offset: i32, value: &Expr, out: &mut Vec<Stmt>) {
        self.put(&VMCTX.get(), offset, value, Part::Context, out);
    }

    /// Calls out of the file.
    fn call_runtime(&mut self, argument: Expr, out: &mut Vec<Stmt>) -> Expr {
        let result = self.temporary(I64);
        out.push(Stmt::Call {
            result,
            argument,
            exposure: None,
            handler: None,
        });
        result.get()
    }

    /// Runs `inside` in one iteration, in some, or when a flag in the context is set.
    fn rarely(&mut self, mut inside: Vec<Stmt>, out: &mut Vec<Stmt>) {
        let index = self.innermost_index();
        let test = match self.rng.u8(..4) {
            0 => index.imm(Opcode::Band, self.pick(&[1, 2])),
            1 => self.context(POLL, I8),
            _ => {
                let which = match self.rng.bool() {
                    true => self.variable(self.ty).get().plus(-1),
                    false => self.one_of(&[0, 1, 2, 3]),
                };
                index.is(super::IntCC::Equal, &which).flag()
            }
        };
        if self.front.has_cold_marks {
            inside.insert(0, Stmt::Cold);
        }
        out.push(Stmt::If(test, inside, Vec::new()));
    }
}
