//! A condition as the conditions that must all hold for it.

use crate::query::{Connective, connective_depth};
use crate::{Cond, Context};

impl Cond {
    /// Visits conditions that together say the same: the operands of an `and` that is true or of an
    /// `or` that is false, a few levels deep, or else this one.
    pub fn for_each_conjunct(self, cx: &Context<'_>, visit: &mut dyn FnMut(Self)) {
        self.visit_conjuncts(cx, connective_depth(cx), visit);
    }

    fn visit_conjuncts(self, cx: &Context<'_>, depth: u32, visit: &mut dyn FnMut(Self)) {
        match Connective::of(cx, self).filter(|_| depth > 0) {
            Some(Connective::Both(parts)) => {
                for part in parts {
                    part.visit_conjuncts(cx, depth - 1, visit);
                }
            }
            _ => visit(self),
        }
    }
}
