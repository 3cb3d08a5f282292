//! Files as editors and shells save them.

use crate::{CONTRACT, EVERY_FORM, SUM, assert_fault, parse, utf16};
use clif_opt::Contract;

fn variants(text: &str) -> Vec<Vec<u8>> {
    let (windows, marked) = (text.replace('\n', "\r\n"), format!("\u{feff}{text}"));
    vec![
        utf16(&format!("\u{feff}{windows}"), u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        utf16(text, u16::to_be_bytes),
        format!("{windows}\x1a").into(),
        text.replace('\n', "\r").into(),
        text.replace('\n', "\r\r\n").into(),
        text.trim_end().into(),
        marked.into(),
    ]
}

#[test]
fn clif_reads_the_same_however_it_was_saved() {
    let expected = parse(EVERY_FORM).unwrap().to_string();
    for bytes in variants(EVERY_FORM) {
        assert_eq!(parse(bytes).unwrap().to_string(), expected);
    }
}

#[test]
fn a_contract_reads_the_same_however_it_was_saved() {
    let expected = Contract::parse("c", CONTRACT.as_bytes()).unwrap();
    for bytes in variants(CONTRACT) {
        assert_eq!(Contract::parse("c", &bytes).unwrap(), expected);
    }
}

#[test]
fn line_numbers_do_not_depend_on_the_encoding() {
    for bytes in variants("; \u{e9}\n\nfunction %f() {\nblock0:\n  oops\n}\n") {
        assert_fault(parse(bytes).unwrap_err(), 5, "oops");
    }
}

#[test]
fn joined_files_may_each_have_a_byte_order_mark() {
    let file = parse(format!("\u{feff}{SUM}\u{feff}{SUM}")).unwrap();
    assert_eq!(file.functions().len(), 2);
}

#[test]
fn a_legacy_code_page_matters_only_outside_comments() {
    let commented = parse([b"; caf\xe9\n", SUM.as_bytes()].concat()).unwrap();
    assert_eq!(commented.to_string(), parse(SUM).unwrap().to_string());
    let named = parse(b"function %f() {\nregion0 = 0 \"caf\xe9\"\n}");
    assert_fault(named.unwrap_err(), 2, "neither UTF-8 nor UTF-16");
}
