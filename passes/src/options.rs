//! What the user can choose: passes, domains and contracts.

use crate::analysis::stacks::{CustomDomain, Stack};
use crate::choices::{DomainKind, Preset};
use crate::error::Error;
use crate::pass::Transform;
use crate::schedule::{OutsidePass, Passes, Request};
use clif_opt_domains::Bump;
use clif_opt_ir_adapter::body::Body;
use clif_opt_ir_adapter::{ByteOrder, Contract, Function, Summaries, ir, verify};
use std::panic::RefUnwindSafe;

/// How an [`Optimizer`](crate::Optimizer) works. The default runs every pass with the `fast`
/// domain and assumes nothing.
#[derive(Clone, Debug, Default)]
pub struct Options {
    pub(crate) request: Request,
    pub(crate) contract: Contract,
    pub(crate) summaries: Summaries,
    pub(crate) byte_order: Option<ByteOrder>,
    pub(crate) assert_facts: bool,
    /// In order. See [`Proof::held_back`](crate::Proof::held_back).
    pub(crate) held_back: Vec<ir::Inst>,
    trusts_input: bool,
    pub(crate) trusts_output: bool,
}

impl Options {
    /// The default options.
    pub fn new() -> Self {
        Self::default()
    }

    /// Chooses the passes, the domain and the effort together. [`passes`](Self::passes) and
    /// [`domain`](Self::domain) can then override a part of that.
    #[must_use]
    pub fn preset(mut self, preset: Preset) -> Self {
        self.request.preset = preset;
        self.passes(preset.passes()).domain(preset.domain())
    }

    /// Chooses the passes.
    #[must_use]
    pub fn passes(mut self, passes: Passes) -> Self {
        self.request.passes = passes;
        self
    }

    /// Adds a pass of your own, which schedules and traces call `name`. Each stage that runs it
    /// starts with a clone of `pass`.
    ///
    /// It runs in the first analysis of each attempt, after the passes that make no copies and those
    /// added before it, whatever [`passes`](Self::passes) says.
    #[must_use]
    pub fn with_pass<T>(mut self, name: &'static str, pass: T) -> Self
    where
        T: Transform + Clone + Send + Sync + RefUnwindSafe + 'static,
    {
        self.request
            .outside_passes
            .push(OutsidePass::new(name, pass));
        self
    }

    /// Chooses the domain.
    #[must_use]
    pub fn domain(mut self, domain: DomainKind) -> Self {
        (self.request.domain, self.request.custom_domain) = (domain, None);
        self
    }

    /// Proves things with the stack that `D` names, in the place of a [built-in](Self::domain) one.
    #[must_use]
    pub fn custom_domain<D: CustomDomain>(mut self) -> Self {
        self.request.custom_domain = Some(Stack::custom::<D>(self.request.domain));
        self
    }

    /// Sets what the embedder promises.
    #[must_use]
    pub fn contract(mut self, contract: Contract) -> Self {
        self.contract = contract;
        self
    }

    /// Sets what is known of the functions that others call. [`Optimizer::link`](crate::Optimizer::link)
    /// finds that out.
    #[must_use]
    pub fn summaries(mut self, summaries: Summaries) -> Self {
        self.summaries = summaries;
        self
    }

    /// States the target's byte order. Without it, a load with neither `little` nor `big` is
    /// served only from an access of the same size.
    #[must_use]
    pub fn byte_order(mut self, order: Option<ByteOrder>) -> Self {
        self.byte_order = order;
        self
    }

    /// Removes nothing, and instead checks every inferred fact at run time. A false fact traps
    /// with `user250`.
    #[must_use]
    pub fn assert_facts(mut self, assert: bool) -> Self {
        self.assert_facts = assert;
        self
    }

    /// Whether Cranelift's verifier checks the input and the output, as it does by default.
    /// Without it the input must be valid, as it must for Cranelift. The first verification wraps
    /// the process's panic hook, so that a panic of the verifier is not printed.
    #[must_use]
    pub fn verify(mut self, verify: bool) -> Self {
        (self.trusts_input, self.trusts_output) = (!verify, !verify);
        self
    }

    /// The same for the input alone, which needs no verifier if a compiler has just made it.
    #[must_use]
    pub fn verify_input(mut self, verify: bool) -> Self {
        self.trusts_input = !verify;
        self
    }

    /// Refuses a function that is not valid, or whose contract speaks of other parameters than it has.
    pub(crate) fn admit(&self, function: &Function) -> Result<(), Error> {
        if !self.trusts_input {
            verify(function).map_err(Error::InvalidInput)?;
        }
        if let Some(misfit) = self.contract.misfit_in(function) {
            return Err(Error::PromiseMismatch(misfit));
        }
        match self.contract.structure_for(function) {
            Some(promise) if !promise.fits(function) => {
                Err(Error::ContractMismatch(function.signature.to_string()))
            }
            _ => Ok(()),
        }
    }

    /// The body of an admitted function, unless it is one that is left alone.
    pub(crate) fn read<'a>(&'a self, arena: &'a Bump, function: &Function) -> Option<Body<'a>> {
        let mut body = Body::read_with(
            arena,
            function,
            &self.contract,
            &self.summaries,
            self.byte_order,
        )?;
        body.hold_back(&self.held_back);
        crate::policy::find_checks(&mut body);
        Some(body)
    }
}
