//! Reads the conditions that `explain` prints. `docs/explain.md` gives the notation.

/// A number as it is written.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Expr {
    Number(i128),
    Name(String),
    Call(String, Vec<Expr>),
    /// Each addend has its factor. A single one in parentheses is no sum.
    Sum(Vec<(i128, Expr)>),
}

/// What stands between one pair of backticks.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Statement {
    /// `phi3_1: i32`
    Declares(String, u32),
    /// `a <= b`, with the operator as it is written.
    Compares(Expr, String, Expr),
    /// `a + 8 <= b (no wrap)`
    AtMostExactly(Expr, Expr),
    /// `a in [0, 99]`
    Within(Expr, i128, i128),
    /// `a is 3 mod 8`
    Congruent(Expr, i128, i128),
}

/// The parts of `text` that are in backticks.
pub(super) fn quotations(text: &str) -> impl Iterator<Item = &str> {
    text.split('`').skip(1).step_by(2)
}

/// All that `text` says, unless it is not in the notation.
pub(super) fn read(text: &str) -> Option<Vec<Statement>> {
    let spaced = text.replace('(', "( ").replace('[', "[ ");
    let spaced = [")", "]", ",", ":"]
        .iter()
        .fold(spaced, |text, mark| text.replace(mark, &format!(" {mark}")));
    let spaced = spaced.replace('*', " * ");
    let words = Vec::from_iter(spaced.split_whitespace());
    let mut reader = Reader(&words);
    let subject = reader.sum()?;
    let mut all = vec![reader.predicate(subject.clone())?];
    while reader.skip("and") {
        all.push(reader.predicate(subject.clone())?);
    }
    reader.0.is_empty().then_some(all)
}

struct Reader<'w>(&'w [&'w str]);

impl<'w> Reader<'w> {
    fn next(&mut self) -> Option<&'w str> {
        self.0.split_off_first().copied()
    }

    fn skip(&mut self, word: &str) -> bool {
        self.0.first() == Some(&word) && self.next().is_some()
    }

    fn expect(&mut self, word: &str) -> Option<()> {
        self.skip(word).then_some(())
    }

    /// A number, and then `word`.
    fn number_before(&mut self, word: &str) -> Option<i128> {
        let value = number(self.next()?)?;
        self.expect(word)?;
        Some(value)
    }

    fn predicate(&mut self, subject: Expr) -> Option<Statement> {
        Some(match (self.next()?, subject) {
            (":", Expr::Name(name)) => {
                Statement::Declares(name, self.next()?.strip_prefix('i')?.parse().ok()?)
            }
            ("in", subject) => {
                self.expect("[")?;
                Statement::Within(subject, self.number_before(",")?, self.number_before("]")?)
            }
            ("is", subject) => {
                Statement::Congruent(subject, self.number_before("mod")?, number(self.next()?)?)
            }
            (operator, subject) => {
                let other = self.sum()?;
                if operator == "<=" && self.0 == ["(", "no", "wrap", ")"] {
                    self.0 = &[];
                    return Some(Statement::AtMostExactly(subject, other));
                }
                Statement::Compares(subject, operator.to_owned(), other)
            }
        })
    }

    fn sum(&mut self) -> Option<Expr> {
        let mut addends = Vec::new();
        loop {
            let sign = if self.skip("-") {
                -1
            } else if self.skip("+") || addends.is_empty() {
                1
            } else {
                return Some(Expr::Sum(addends));
            };
            addends.push(match self.atom()? {
                Expr::Number(factor) if self.skip("*") => (sign * factor, self.atom()?),
                atom => (sign, atom),
            });
            if let [(1, alone @ (Expr::Name(_) | Expr::Number(_) | Expr::Call(..)))] = &addends[..]
                && !matches!(self.0.first(), Some(&("+" | "-")))
            {
                return Some(alone.clone());
            }
        }
    }

    fn atom(&mut self) -> Option<Expr> {
        let word = self.next()?;
        let Some(function) = word.strip_suffix('(') else {
            return Some(number(word).map_or_else(|| Expr::Name(word.to_owned()), Expr::Number));
        };
        let mut args = vec![self.sum()?];
        while self.skip(",") {
            args.push(self.sum()?);
        }
        self.expect(")")?;
        match (function, args.len()) {
            ("", 1) => args.pop(),
            _ => Some(Expr::Call(function.to_owned(), args)),
        }
    }
}

fn number(word: &str) -> Option<i128> {
    let (sign, digits) = word.strip_prefix('-').map_or((1, word), |rest| (-1, rest));
    let size = match digits.strip_prefix("0x") {
        Some(hexadecimal) => i128::from_str_radix(hexadecimal, 16),
        None => digits.parse(),
    };
    Some(sign * size.ok()?)
}
