//! Summaries of callees, inferred and stated.

use clif_opt::cranelift_codegen::ir::{Function, Opcode};
use clif_opt::text::ClifFile;
use clif_opt::{
    Bounds, Contract, Error, FunctionContract, Length, Optimizer, Options, Returns, Summary, Write,
};

fn functions(text: &str) -> Vec<Function> {
    let file = ClifFile::parse("test.clif", text.as_bytes()).unwrap();
    let all = file.functions().iter();
    all.map(|entry| entry.function.clone()).collect()
}

fn loads(function: &Function) -> usize {
    let layout = &function.layout;
    let insts = layout.blocks().flat_map(|block| layout.block_insts(block));
    (insts.filter(|&inst| function.dfg.insts[inst].opcode() == Opcode::Load)).count()
}

/// A function that writes nothing.
fn idle(name: &str) -> String {
    format!("function {name}(i64) {{\nblock0(v0: i64):\n return\n}}\n")
}

/// A function that loads one address before and after a call of what it declares as `fn0`.
fn caller(name: &str, declarations: &str) -> String {
    format!(
        "function {name}(i64) -> i64, i64 {{
            {declarations}
        block0(v0: i64):
            v1 = load.i64 v0
            call fn0(v0)
            v2 = load.i64 v0
            return v1, v2
        }}\n"
    )
}

/// Whether the last function loses its second load.
fn is_linked(text: &str) -> bool {
    let mut all = functions(text);
    Optimizer::default().optimize_all(&mut all).unwrap();
    loads(all.last().unwrap()) == 1
}

fn summary_of(body: &str) -> Summary {
    let text = format!("function %f(i64, i64) -> i32 tail {{\n{body}\n}}");
    Optimizer::default()
        .summarize(&functions(&text)[0])
        .unwrap()
}

#[test]
fn a_declaration_must_be_sure_to_mean_the_definition() {
    let calling = |declaration| caller("%caller", &format!("fn0 = {declaration}"));
    assert!(is_linked(&(idle("%f") + &calling("colocated %f(i64)"))));
    assert!(is_linked(&(idle("u0:0") + &calling("colocated u0:0(i64)"))));
    for declaration in ["%f(i64)", "colocated %g(i64)", "colocated %f(i64) tail"] {
        assert!(
            !is_linked(&(idle("%f") + &calling(declaration))),
            "{declaration}"
        );
    }
    assert!(!is_linked(
        &(idle("%f").repeat(2) + &calling("colocated %f(i64)"))
    ));
}

#[test]
fn a_call_that_can_be_patched_has_no_summary() {
    let callee = idle("%f").replace("(i64)", "(i64) preserve_all");
    let calling = |how| caller("%caller", &format!("fn0 = {how} %f(i64) preserve_all"));
    assert!(is_linked(&(callee.clone() + &calling("colocated"))));
    assert!(!is_linked(&(callee + &calling("colocated patchable"))));
}

#[test]
fn numbers_that_mean_other_functions_are_not_trusted() {
    let declared = "fn0 = colocated u0:1(i64)\nfn1 = u0:2(f64)";
    assert!(is_linked(&(idle("u0:1") + &caller("u0:3", declared))));
    assert!(!is_linked(&(idle("u0:1") + &caller("u0:2", declared))));

    let recursive = |name: &str| {
        let text = caller(name, &format!("fn0 = colocated {name}(i64) -> i64, i64"));
        text.replace("call fn0", "v3, v4 = call fn0")
    };
    assert!(is_linked(&recursive("u0:1")));
    assert!(!is_linked(&recursive("u0:0")));
}

#[test]
fn summaries_can_come_one_by_one_and_go_again() {
    let all = functions(&(idle("%f") + &caller("%caller", "fn0 = colocated %f(i64)")));
    let [callee, caller] = &all[..] else { panic!() };
    let mut optimizer = Optimizer::default();
    let loads_left = |optimizer: &mut Optimizer| {
        let mut result = caller.clone();
        optimizer.optimize(&mut result).unwrap();
        loads(&result)
    };
    assert_eq!(loads_left(&mut optimizer), 2);
    let summary = optimizer.summarize(callee).unwrap();
    (optimizer.summaries_mut()).insert(callee.name.clone(), callee.signature.clone(), summary);
    assert_eq!(loads_left(&mut optimizer), 1);

    let options = Options::new().summaries(optimizer.summaries().clone());
    optimizer.summaries_mut().remove(&callee.name);
    assert_eq!(loads_left(&mut optimizer), 2);
    assert_eq!(loads_left(&mut Optimizer::new(options)), 1);
}

#[test]
fn a_summary_lists_writes_pointers_and_ranges() {
    let summary = summary_of(
        "block0(v0: i64, v1: i64):
            store notrap v1, v0+8
            istore32 notrap v1, v0+16
            v2 = uload8.i32 notrap v0
            return v2",
    );
    assert_eq!(
        summary.writes,
        Some(vec![Write::through(0, 8, Length::Bytes(12))])
    );
    assert_eq!(summary.borrows, [0]);
    assert_eq!(summary.results, [Bounds::new(0, 0, 255)]);
    assert_eq!(summary.returns, Returns::Always);
}

#[test]
fn only_a_function_that_cannot_stop_always_returns() {
    let with = |code: &str| {
        let start = "fn0 = %g() -> i32 tail\nblock0(v0: i64, v1: i64):\nv2 = iconst.i32 0";
        summary_of(&format!("{start}\n{code}")).returns
    };
    assert_eq!(with("return v2"), Returns::Always);
    assert_eq!(with("trap user1"), Returns::Never);
    assert_eq!(with("jump block1\nblock1:\njump block1"), Returns::Never);
    for code in [
        "trapz v0, user1\nreturn v2",
        "v3 = load.i64 v0\nreturn v2",
        "v3 = udiv v0, v1\nreturn v2",
        "v3 = call fn0()\nreturn v2",
        "return_call fn0()",
        "jump block1\nblock1:\nbrif v0, block1, block2\nblock2:\nreturn v2",
    ] {
        assert_eq!(with(code), Returns::Maybe, "{code}");
    }
}

/// No stack of the optimizer's is as deep as the calls, and a ring of them settles.
#[test]
fn a_long_chain_of_calls_is_summarized() {
    const COUNT: usize = 5_000;
    let link = |at: usize, to: usize| {
        format!(
            "function %f{at}(i64) {{\nfn0 = colocated %f{to}(i64)\nblock0(v0: i64):
            brif v0, block1, block2\nblock1:\ncall fn0(v0)\njump block2\nblock2:\nreturn\n}}\n"
        )
    };
    let chain = String::from_iter((0..COUNT).map(|at| link(at, at + 1)));
    let top = caller("%caller", "fn0 = colocated %f0(i64)");
    let is_linked_with = |last: String| is_linked(&(chain.clone() + &last + &top));
    assert!(is_linked_with(link(COUNT, 0)));
    assert!(!is_linked_with(
        link(COUNT, 0).replace("return", "store v0, v0\nreturn")
    ));
    assert!(!is_linked_with(link(COUNT, COUNT + 1)));
}

#[test]
fn a_promise_that_does_not_fit_is_an_error() {
    let mut function = functions(&caller("%caller", "fn0 = %f(i64)")).remove(0);
    let mut outcome = |promises: FunctionContract| {
        let options = Options::new().contract(Contract::new().with_function(promises));
        Optimizer::new(options).optimize(&mut function).err()
    };
    let second = FunctionContract::new("%f").with_summary(Summary::new().borrowing(1));
    assert_eq!(
        outcome(second.clone()),
        Some(Error::PromiseMismatch("%f(i64) fast".into()))
    );
    assert_eq!(outcome(second.prefix()), None);
    let own = FunctionContract::new("%caller").with_parameter(Bounds::new(1, 0, 1));
    assert!(matches!(outcome(own), Some(Error::PromiseMismatch(_))));
}

#[test]
fn what_a_summary_adds_is_not_counted() {
    let text = "
        function %set(i64) {\nblock0(v0: i64):\nstore notrap v0, v0+8\nreturn\n}\n";
    let mut all = functions(&(text.to_owned() + &caller("%caller", "fn0 = colocated %set(i64)")));
    let stats = Optimizer::default().optimize_all(&mut all).unwrap();
    assert_eq!(
        (stats.instructions_before, stats.instructions_after),
        (6, 5)
    );
    assert_eq!((stats.loads, stats.loads_removed), (2, 1));
}
