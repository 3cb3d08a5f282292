//! Claims about what the analysis knows in front of an instruction.

use clif_opt_domains::Comparison;
use clif_opt_passes::{Analysis, Operand};
use cranelift_codegen::ir::immediates::Imm64;
use cranelift_codegen::ir::{Function, Inst, Value};

const SIGNS: [(&str, Comparison); 6] = [
    ("==", Comparison::Eq),
    ("!=", Comparison::Ne),
    ("<", Comparison::ULT),
    ("<=", Comparison::ULE),
    ("<s", Comparison::SLT),
    ("<=s", Comparison::SLE),
];

/// A comparison such as `v1 + 4 <= v2`, and where it is asked.
#[derive(Clone, Debug)]
pub(super) struct Question {
    before: Inst,
    comparison: Comparison,
    operands: [Operand; 2],
    values: Vec<Value>,
}

impl Question {
    pub fn parse(text: &str, function: &Function, before: Inst) -> Result<Self, String> {
        let split = |(sign, comparison)| Some((text.split_once(&format!(" {sign} "))?, comparison));
        let ((lhs, rhs), comparison) = SIGNS
            .into_iter()
            .find_map(split)
            .ok_or("expected one of `==`, `!=`, `<`, `<=`, `<s` and `<=s`, between spaces")?;
        let mut values = Vec::new();
        let mut operand = |text: &str| {
            let number = |text: &str| text.parse::<Imm64>().map(i64::from);
            let (name, offset) = match Vec::from_iter(text.split_whitespace())[..] {
                [word] if let Ok(constant) = number(word) => return Some(constant.into()),
                [name] => (name, 0),
                [name, "+", offset] => (name, number(offset).ok()?),
                [name, "-", offset] => (name, number(offset).ok()?.wrapping_neg()),
                _ => return None,
            };
            let value = Value::with_number(name.strip_prefix('v')?.parse().ok()?)?;
            function.dfg.value_is_valid(value).then_some(())?;
            values.push(value);
            Some(Operand::sum(value, offset))
        };
        let [lhs, rhs] = [lhs, rhs].map(|text| {
            operand(text).ok_or_else(|| format!("`{text}` is no value, number or sum of the two"))
        });
        let operands = [lhs?, rhs?];
        let mut types = values.iter().map(|&value| function.dfg.value_type(value));
        if types.next().is_none_or(|first| types.any(|ty| ty != first)) {
            return Err("expected one value, or two of one type".into());
        }
        Ok(Self {
            before,
            comparison,
            operands,
            values,
        })
    }

    /// Requires that the comparison is proved or, if not `is_proved`, that it is not.
    pub fn require(&self, analysis: Option<&Analysis<'_>>, is_proved: bool) -> Result<(), String> {
        let state = analysis.and_then(|analysis| analysis.before(self.before));
        let state = state.ok_or("the analysis does not get here")?;
        // Nothing is proved of such a value, so `unproved` could not fail.
        if let Some(value) = self.values.iter().find(|&&own| state.range(own).is_none()) {
            return Err(format!("{value} is no integer that is defined here"));
        }
        let [lhs, rhs] = self.operands;
        if state.proves(lhs, self.comparison, rhs) == is_proved {
            return Ok(());
        }
        let verdict = if is_proved { "not proved" } else { "proved" };
        let facts = state.facts().join("\n    ");
        Err(format!("this is {verdict}; the facts are\n    {facts}"))
    }
}
