//! A valid contract can be used, also one that states a structure in the predicate language.

use super::{check_error, fuzz};
use crate::{CONTRACT, parse};
use clif_opt::{Contract, DomainKind, Error, Optimizer, Options};

const STRUCTURE: &str = include_str!("../../inputs/every-formula.toml");

const FUNCTIONS: &str = include_str!("../../inputs/function-keys.toml");

const PROMISED: &str = r#"
function %second(i64, i64, i32) -> i64 {
    region0 = 0 "length"
    region1 = 1 "nodes"
block0(v0: i64, v1: i64, v2: i32):
    v3 = load.i64 region1 v0
    trapz v3, user1
    v4 = load.i64 region0 v1
    trapz v4, user1
    store region1 v1, v3+8
    return v3
}

function %kernel_one(i64, i64, i32) -> i64 {
    ss0 = explicit_slot 32
    region0 = 0 "length"
    fn0 = %second(i64, i64, i32) -> i64
block0(v0: i64, v1: i64, v2: i32):
    v3 = stack_addr.i64 ss0+8
    v4 = load.i64 region0 v0+16
    v5 = call fn0(v0, v3, v2)
    trapz v5, user1
    return v4
}"#;

#[test]
fn mutants_are_usable_or_refused() {
    let file = parse(PROMISED).unwrap();
    let is_valid = |bytes: &[u8]| {
        let contract = Contract::parse("in.toml", bytes);
        let Ok(contract) = contract.inspect_err(|error| check_error(error, bytes)) else {
            return false;
        };
        assert!(contract.regions().iter().all(|it| it.min <= it.max));
        let options = Options::new().domain(DomainKind::Quantified);
        let mut functions = Vec::from_iter(file.functions().iter().map(|own| own.function.clone()));
        match Optimizer::new(options.contract(contract)).optimize_all(&mut functions) {
            Ok(_) | Err(Error::ContractMismatch(_) | Error::PromiseMismatch(_)) => true,
            Err(error) => panic!("{error}"),
        }
    };
    assert!(is_valid(STRUCTURE.as_bytes()));
    let originals = [CONTRACT, STRUCTURE, STRUCTURE, FUNCTIONS].map(str::to_owned);
    fuzz("contract", 3_000, &originals, is_valid);
}
