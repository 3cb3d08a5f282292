//! Audits small functions under each solver.

use clif_opt_audit::{
    Audit, Hint, LoadPromise, Obstacle, Promises, RegionName, Sandbox, Solver, SolverKind,
    SolverSettings, Verdict,
};
use cranelift_codegen::ir::Function;
use cranelift_codegen::{settings, verify_function};

pub const HEAP_MIN: u64 = 0x1_0000;
pub const UNATTRIBUTED: Verdict = Verdict::Unknown(Obstacle::Unattributed);

/// The guest chooses `v1`, `v2` and `v3`. Four bytes at `v13` are in the memory unless `v17` is set.
const START: &str = r#"
function %f(i64 vmctx, i32, i32, i64) {
    ss0 = explicit_slot 16
    ss1 = explicit_slot 16
    region0 = 0 "VMMemoryDefinition+0x0"
    region1 = 1 "VMMemoryDefinition+0x8"
    region2 = 2 "PublicMemory"
    region3 = 3 "VMTableDefinition+0x0"
    region4 = 4 "VMTableDefinition+0x8"
    region5 = 5 "PublicTable"
    region6 = 6 "VMContext+0x8"
    region7 = 7 "PublicGlobal"
    region8 = 8 "VMFuncRef+0x8"
    region9 = 9 "Stack(0)"
    sig0 = (i64)
    sig1 = (i64, i32, i64) -> i64
    fn0 = %grow sig0
    fn1 = %Memset sig1

block0(v0: i64, v1: i32, v2: i32, v3: i64):
    v10 = uextend.i64 v1
    v11 = load.i64 notrap aligned region1 v0+64
    v12 = load.i64 notrap aligned region0 v0+56
    v13 = iadd v12, v10
    v14 = iconst.i64 0
    v15 = iconst.i64 4
    v16 = isub v11, v15
    v17 = icmp ugt v10, v16
"#;

/// The function that has `body` between [`START`] and a return.
pub fn function(body: &str) -> Function {
    let text = format!("{START}{body}\nreturn\n}}");
    let functions = cranelift_reader::parse_functions(&text);
    let function = functions
        .unwrap_or_else(|error| panic!("{error}\n{text}"))
        .remove(0);
    let verified = verify_function(&function, &settings::Flags::new(settings::builder()));
    verified.unwrap_or_else(|errors| panic!("{errors}\n{text}"));
    function
}

pub fn solvers() -> impl Iterator<Item = Solver> {
    (SolverKind::ALL.iter()).map(|&kind| Solver::start(&SolverSettings::new(kind)).unwrap())
}

pub struct Setting {
    pub promises: Promises,
    pub sandbox: Sandbox,
    pub hints: Vec<Hint>,
}

impl Setting {
    /// Wasmtime's, with a shared memory and tables of six elements.
    pub fn new(reservation: u64, guard: u64, mispredict: bool) -> Self {
        let mut length = LoadPromise::default();
        length.region = Some(RegionName::Exact("VMMemoryDefinition+0x8".into()));
        (length.min, length.never_decreases) = (HEAP_MIN, true);
        let mut promises = Promises::default();
        promises.loads = vec![length];
        promises.shared = vec![RegionName::Exact("PublicMemory".into())];
        promises.protected = promises.shared.clone();
        promises.null_guard = 4096;
        let mut sandbox = Sandbox::wasmtime(reservation, guard, mispredict);
        sandbox.areas[1].reservation = 6;
        Self {
            promises,
            sandbox,
            hints: Vec::new(),
        }
    }

    /// Only checks keep an access in.
    pub fn checked() -> Self {
        Self::new(0, 0, false)
    }

    pub fn unshared(mut self) -> Self {
        self.promises.shared.clear();
        self
    }

    pub fn audit(&self, solver: &mut Solver, body: &str) -> Audit {
        let audit =
            solver.audit_accesses(&function(body), &self.promises, &self.sandbox, &self.hints);
        audit.unwrap()
    }

    /// The first verdict of each solver that is not a proof.
    fn verdicts(&self, body: &str) -> Vec<Verdict> {
        Vec::from_iter(solvers().map(|mut solver| {
            let findings = self.audit(&mut solver, body).findings;
            let mut verdicts = findings.iter().map(|finding| finding.verdict);
            verdicts
                .find(|&verdict| verdict != Verdict::Proved)
                .unwrap_or(Verdict::Proved)
        }))
    }

    #[track_caller]
    pub fn gives(&self, verdict: Verdict, body: &str) {
        assert_eq!(self.verdicts(body), [verdict; 2], "\n{body}");
    }

    #[track_caller]
    pub fn rejects(&self, body: &str) {
        assert!(
            !self.verdicts(body).contains(&Verdict::Proved),
            "this is proved:\n{body}"
        );
    }

    /// `body` is proved with `safe` in the place of each `$`, and refuted with `broken`.
    #[track_caller]
    pub fn refutes_twin(&self, body: &str, safe: &str, broken: &str) {
        self.gives(Verdict::Proved, &body.replace('$', safe));
        self.gives(Verdict::Refuted, &body.replace('$', broken));
    }

    /// The same, where any verdict but a proof will do for `broken`.
    #[track_caller]
    pub fn rejects_twin(&self, body: &str, safe: &str, broken: &str) {
        self.gives(Verdict::Proved, &body.replace('$', safe));
        self.rejects(&body.replace('$', broken));
    }
}
