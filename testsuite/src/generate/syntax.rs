//! A small imperative language. Its expressions name variables and not values, so one can be
//! written again anywhere, also where it no longer means the same.

use cranelift_codegen::ir::condcodes::{CondCode, IntCC};
use cranelift_codegen::ir::types::{I8, I64};
use cranelift_codegen::ir::{LibCall, MemFlagsData, Opcode, TrapCode, Type};
use std::rc::Rc;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Var(pub usize, pub Type);

#[derive(Clone, Debug)]
pub(super) struct Expr {
    pub ty: Type,
    pub node: Rc<Node>,
}

#[derive(Debug)]
pub(super) enum Node {
    Var(Var),
    Const(i64),
    SlotAddress(usize),
    Apply(Operator, Vec<Expr>),
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Operator {
    /// An instruction with one to three operands and nothing else, and which of its results.
    Plain(Opcode, usize),
    Compare(IntCC),
    AddOrTrap(TrapCode),
    Load(Opcode, MemFlagsData, i32),
    /// Fails unless the first operand is true, and then gives the second.
    Checked(CheckForm, TrapCode),
    /// Branches on the first operand, and computes only the second or the third.
    Diamond,
    Call(Callee),
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Callee {
    Library(LibCall),
    /// A function of another file that is given a header. A contract may say that it gives the length.
    Length,
    /// A function of the same file. A call that `is_tried` gives what is thrown, if anything is.
    Helper {
        number: usize,
        is_colocated: bool,
        is_tried: bool,
    },
}

/// The ways to write a check.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum CheckForm {
    Trapz,
    Trapnz,
    Branch,
    /// A branch to a trap block that other checks share.
    SharedBranch,
    /// Wasmtime's form without signals: a cold block that calls out and traps.
    BranchAndCall,
    ErrorCode,
    /// One block returns the code that each check passes it.
    SharedErrorCode,
    CallAndReturn,
    /// Stores the variables in the context, and returns.
    Deoptimize,
    TailCall,
    /// A `try_call` whose handler cleans up.
    Throw,
}

#[derive(Clone, Debug)]
pub(super) struct Cond {
    pub cc: IntCC,
    pub lhs: Expr,
    pub rhs: Expr,
}

/// Where a loop asks whether to go on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum TestAt {
    Top,
    Bottom,
    /// Only a `break` ends it.
    Never,
}

/// Where a statement may leave to.
#[derive(Clone, Copy, Debug)]
pub(super) enum Exit {
    /// Out of this many loops, less one.
    Break(usize),
    Continue,
    Return,
}

/// A block of a graph with no structure.
#[derive(Debug)]
pub(super) struct Knot {
    pub body: Vec<Stmt>,
    pub test: Expr,
    pub next: [usize; 2],
}

/// How a callee learns of a stack slot without being given its address.
#[derive(Clone, Copy, Debug)]
pub(super) enum Exposure {
    StackMap(usize),
    DebugTag(usize),
}

/// Where a load or a store goes.
#[derive(Debug)]
pub(super) struct Access {
    pub address: Expr,
    pub offset: i32,
    pub flags: MemFlagsData,
}

#[derive(Debug)]
pub(super) enum Stmt {
    /// All at once.
    Assign(Vec<(Var, Expr)>),
    Evaluate(Expr),
    Store(Opcode, Access, Expr),
    Fence,
    /// Marks the block that it is in.
    Cold,
    Trap(TrapCode),
    Call {
        result: Var,
        argument: Expr,
        exposure: Option<Exposure>,
        handler: Option<Vec<Stmt>>,
    },
    If(Expr, Vec<Stmt>, Vec<Stmt>),
    /// The last arm is the default.
    Switch(Expr, Vec<Vec<Stmt>>),
    /// Both edges of one branch go to one block, and give the variable different values.
    TwinEdges(Expr, Var, [Expr; 2]),
    /// A jump gives the variable its value, as the only argument of a parameter.
    Pass(Var, Expr),
    /// The test, where it stands, the body, and the latch that `continue` goes to.
    Loop(Expr, TestAt, Vec<Stmt>, Vec<Stmt>),
    ExitIf(Expr, Exit),
    /// Enters one of the first two knots, and leaves when `fuel` has counted down to zero.
    Tangle {
        entry: Expr,
        fuel: Var,
        knots: Vec<Knot>,
    },
}

#[derive(Debug)]
pub(super) struct Program {
    pub name: String,
    /// The first few are the parameters.
    pub variables: Vec<Var>,
    pub parameters: usize,
    /// Whether the first parameter may reach a use through the parameters of blocks.
    pub is_context_passed_on: bool,
    pub results: Vec<Var>,
    pub slots: Vec<u32>,
    /// Whether the blocks that failed checks lead to are cold.
    pub has_cold_marks: bool,
    /// The flags of the stores in those blocks.
    pub context_flags: MemFlagsData,
    pub body: Vec<Stmt>,
}

impl Var {
    pub fn get(self) -> Expr {
        Expr::new(self.1, Node::Var(self))
    }

    pub fn set(self, value: Expr) -> Stmt {
        Stmt::Assign(vec![(self, value)])
    }
}

impl Access {
    pub fn new(address: Expr, offset: i32, flags: MemFlagsData) -> Self {
        Self {
            address,
            offset,
            flags,
        }
    }
}

impl Expr {
    fn new(ty: Type, node: Node) -> Self {
        Self {
            ty,
            node: node.into(),
        }
    }

    pub fn constant(ty: Type, value: i64) -> Self {
        Self::new(ty, Node::Const(value))
    }

    pub fn slot_address(slot: usize) -> Self {
        Self::new(I64, Node::SlotAddress(slot))
    }

    pub fn apply<const N: usize>(ty: Type, operator: Operator, args: [&Self; N]) -> Self {
        Self::new(ty, Node::Apply(operator, args.map(Self::clone).into()))
    }

    pub fn call(ty: Type, callee: Callee, args: Vec<Self>) -> Self {
        Self::new(ty, Node::Apply(Operator::Call(callee), args))
    }

    pub fn plain<const N: usize>(ty: Type, opcode: Opcode, args: [&Self; N]) -> Self {
        Self::apply(ty, Operator::Plain(opcode, 0), args)
    }

    /// `yes` if this is true and else `no`, by a `select` or one of its kind.
    pub fn choose(&self, opcode: Opcode, yes: &Self, no: &Self) -> Self {
        Self::plain(yes.ty, opcode, [self, yes, no])
    }

    pub fn op(&self, opcode: Opcode, other: &Self) -> Self {
        Self::plain(self.ty, opcode, [self, other])
    }

    pub fn imm(&self, opcode: Opcode, value: i64) -> Self {
        self.op(opcode, &Self::constant(self.ty, value))
    }

    pub fn add(&self, other: &Self) -> Self {
        self.op(Opcode::Iadd, other)
    }

    pub fn sub(&self, other: &Self) -> Self {
        self.op(Opcode::Isub, other)
    }

    pub fn plus(&self, value: i64) -> Self {
        if value == 0 {
            self.clone()
        } else {
            self.imm(Opcode::Iadd, value)
        }
    }

    pub fn times(&self, value: i64) -> Self {
        match value {
            1 => self.clone(),
            4 | 8 => self.imm(Opcode::Ishl, value.ilog2().into()),
            _ => self.imm(Opcode::Imul, value),
        }
    }

    /// The low bits, or the same bits extended by `extend`.
    pub fn resize(&self, ty: Type, extend: Opcode) -> Self {
        match ty.bits().cmp(&self.ty.bits()) {
            std::cmp::Ordering::Less => Self::plain(ty, Opcode::Ireduce, [self]),
            std::cmp::Ordering::Equal => self.clone(),
            std::cmp::Ordering::Greater => Self::plain(ty, extend, [self]),
        }
    }

    pub fn to(&self, ty: Type) -> Self {
        self.resize(ty, Opcode::Uextend)
    }

    pub fn is(&self, cc: IntCC, other: &Self) -> Cond {
        Cond {
            cc,
            lhs: self.clone(),
            rhs: other.clone(),
        }
    }

    pub fn as_constant(&self) -> Option<i64> {
        match *self.node {
            Node::Const(value) => Some(value),
            _ => None,
        }
    }

    pub fn size(&self) -> usize {
        match &*self.node {
            Node::Apply(_, args) => 1 + args.iter().map(Self::size).sum::<usize>(),
            _ => 1,
        }
    }

    pub fn mentions(&self, var: Var) -> bool {
        match &*self.node {
            Node::Var(other) => *other == var,
            Node::Apply(_, args) => args.iter().any(|arg| arg.mentions(var)),
            _ => false,
        }
    }

    pub fn substitute(&self, var: Var, value: &Self) -> Self {
        match &*self.node {
            Node::Var(other) if *other == var => value.clone(),
            Node::Apply(operator, args) => {
                let args = args.iter().map(|arg| arg.substitute(var, value));
                Self::new(self.ty, Node::Apply(*operator, args.collect()))
            }
            _ => self.clone(),
        }
    }
}

impl Cond {
    pub fn negated(&self) -> Self {
        self.lhs.is(self.cc.complement(), &self.rhs)
    }

    pub fn swapped(&self) -> Self {
        self.rhs.is(self.cc.swap_args(), &self.lhs)
    }

    pub fn map(&self, change: impl Fn(&Expr) -> Expr) -> Self {
        change(&self.lhs).is(self.cc, &change(&self.rhs))
    }

    pub fn flag(&self) -> Expr {
        Expr::apply(I8, Operator::Compare(self.cc), [&self.lhs, &self.rhs])
    }
}
