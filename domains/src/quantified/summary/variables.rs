//! The variables that the numeric side adds to those of the program.

use crate::quantified::Field;
use crate::{Context, Position, Shape, Term, Var, Width};

/// These bits of a variable's slot say what it is for. Other variables have 0, 2 (cells) or 8
/// (counters) there, and count as the program's.
const ROLE_SHIFT: u32 = 27;
const PARAMETER_SHIFT: u32 = 25;

/// What a variable stands for, in the order in which equations are solved for them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    /// A field of one individual.
    Value = 1,
    /// Any term of the program.
    Program = 2,
    /// The size of a class.
    Size = 3,
    /// A field of each individual of a class in turn.
    Placeholder = 4,
}

impl Role {
    pub fn of(cx: &Context<'_>, term: Term) -> Self {
        let Shape::Var(var) = cx.shape(term) else {
            return Self::Program;
        };
        [Self::Value, Self::Size, Self::Placeholder]
            .into_iter()
            .find(|&role| var.slot >> ROLE_SHIFT == role as u32)
            .unwrap_or(Self::Program)
    }

    pub fn variable(self, cx: &Context<'_>, width: Width, at: Position, number: u32) -> Term {
        let slot = (self as u32) << ROLE_SHIFT | number;
        cx.var(width, Var { at, slot })
    }

    /// A variable that no state mentions yet.
    pub fn fresh(self, cx: &Context<'_>, width: Width) -> Term {
        self.variable(cx, width, Position::END, cx.term_count() as u32)
    }

    /// Visits the variables with this role in `term`. Returns `None` if it is too large to see all.
    pub fn visit(self, cx: &Context<'_>, term: Term, mut visit: impl FnMut(Term)) -> Option<Term> {
        cx.rewrite(term, &mut |part| {
            if Self::of(cx, part) == self {
                visit(part);
            }
            None
        })
    }

    /// Whether a variable with this role may occur in `term`.
    pub fn occurs_in(self, cx: &Context<'_>, term: Term) -> bool {
        let mut found = false;
        self.visit(cx, term, |_| found = true).is_none() || found
    }
}

impl Field {
    pub fn width(self) -> Width {
        match self {
            Self::Stored(_, width) => width,
            _ => Width::W64,
        }
    }

    /// The dimension of this field in a summary. The entries of an array in a node have none.
    pub fn placeholder(self, cx: &Context<'_>) -> Option<Term> {
        let number = match self {
            Self::Index => 0,
            Self::Stored(offset, _) => 1 << 16 | u32::from(offset),
            Self::Count(predicate) => 2 << 16 | predicate.0 as u32,
            Self::Root(root) => 3 << 16 | u32::from(root),
            Self::Entry(..) => return None,
        };
        Some(Role::Placeholder.variable(cx, self.width(), Position::START, number))
    }
}

/// The placeholder of [`Field::Index`].
pub fn index_placeholder(cx: &Context<'_>) -> Term {
    Role::Placeholder.variable(cx, Width::W64, Position::START, 0)
}

/// `term` with placeholders of its own for the parameter at `position`, since two parameters can
/// be different individuals of one class.
pub(super) fn for_parameter(cx: &Context<'_>, term: Term, position: usize) -> Option<Term> {
    cx.rewrite(term, &mut |part| match cx.shape(part) {
        Shape::Var(var) if Role::of(cx, part) == Role::Placeholder => {
            let slot = var.slot | (position as u32) << PARAMETER_SHIFT;
            Some(cx.var(cx.width(part), Var { slot, ..var }))
        }
        _ => None,
    })
}

/// Whether `term` has none of the variables that a join renames.
pub(super) fn survives(cx: &Context<'_>, term: Term) -> bool {
    !Role::Value.occurs_in(cx, term) && !Role::Size.occurs_in(cx, term)
}
