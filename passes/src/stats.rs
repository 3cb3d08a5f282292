//! Counts of what the optimizer did.

use clif_opt_domains::{Bump, Context};

macro_rules! stats {
    ($($(#[$doc:meta])* $name:ident,)*) => {
        /// What happened to one function or, added up, to several.
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        #[non_exhaustive]
        pub struct Stats {
            $($(#[$doc])* pub $name: u64,)*
            /// The most analysis memory that one function needed, in bytes.
            pub peak_bytes: u64,
        }

        impl Stats {
            /// Every figure with the name of its field.
            pub fn figures(&self) -> impl Iterator<Item = (&'static str, u64)> + use<> {
                [$((stringify!($name), self.$name),)* ("peak_bytes", self.peak_bytes)].into_iter()
            }
        }

        impl std::ops::AddAssign for Stats {
            fn add_assign(&mut self, other: Self) {
                $(self.$name += other.$name;)*
                self.peak_bytes = self.peak_bytes.max(other.peak_bytes);
            }
        }
    };
}

stats! {
    /// Functions optimized.
    functions,
    /// Instructions in the input.
    instructions_before,
    /// Instructions in the output.
    instructions_after,
    /// Checks in the input, in any form.
    checks,
    /// Checks of the input that are gone, or left only in a cold fallback.
    checks_removed,
    /// Loads in the input.
    loads,
    /// Loads of the input that were replaced by a known value.
    loads_removed,
    /// Stores that were removed.
    stores_removed,
    /// Values replaced by an equal value or a constant.
    values_replaced,
    /// Branches, other than checks, that were decided.
    branches_folded,
    /// Tests added that stand for several checks in a row.
    checks_merged,
    /// Loops given a test in front and a cold fallback.
    loops_versioned,
    /// Edges led past a merge whose branch they decide.
    jumps_threaded,
    /// Loops whose usual iteration was given a loop of its own.
    loops_specialized,
    /// Exit conditions that the contract states for linked structures.
    exit_conditions,
    /// Those that hold at every return. Only `quantified` and `precise` prove any.
    exit_conditions_proved,
    /// Steps of analysis. The count is the same on every run.
    steps,
    /// Functions whose analysis ran out of budget and went on with cheaper facts.
    over_budget,
}

impl Stats {
    /// The figures for a function whose edits had to be thrown away.
    pub(crate) fn given_up(self) -> Self {
        Self {
            functions: self.functions,
            instructions_before: self.instructions_before,
            instructions_after: self.instructions_before,
            checks: self.checks,
            loads: self.loads,
            steps: self.steps,
            over_budget: 1,
            peak_bytes: self.peak_bytes,
            ..Self::default()
        }
    }

    /// Takes the cost from `work`, which includes attempts that were given up.
    pub(crate) fn take_work_of(&mut self, work: Self) {
        (self.steps, self.over_budget) = (work.steps, work.over_budget);
        self.peak_bytes = work.peak_bytes;
    }

    /// Nothing leaves an arena before it is reset, so what it holds then is its peak.
    pub(crate) fn note_memory(&mut self, arena: &mut Bump) {
        let used: usize = arena.iter_allocated_chunks().map(<[_]>::len).sum();
        self.peak_bytes = self.peak_bytes.max(used as u64);
    }

    /// Counts the exit conditions that one analysis proves, unless another has proved more.
    pub(crate) fn note_exits(&mut self, is_proved: &[bool]) {
        let proved = is_proved.iter().filter(|&&is_proved| is_proved).count();
        self.exit_conditions = is_proved.len() as u64;
        self.exit_conditions_proved = self.exit_conditions_proved.max(proved as u64);
    }

    /// Counts one analysis of the function.
    pub(crate) fn add_work(&mut self, cx: &Context<'_>) {
        self.steps += cx.steps();
        self.over_budget |= u64::from(cx.is_over_budget());
    }
}
