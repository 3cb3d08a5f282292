//! Reads formulas. From loosest to tightest: a quantifier, `->`, `||`, `&&`, `!`, comparisons,
//! `+` and `-`, `*`.

use super::{Result, SpecificationError};
use crate::Comparison;
use crate::quantified::Sort;

/// Together these bound the depth of every recursion over a formula.
const MOST_TOKENS: usize = 256;
const MOST_NESTING: u32 = 24;

const KEYWORDS: [&str; 10] = [
    "forall", "exists", "count", "reach", "freed", "null", "int", "true", "false", "_",
];

/// Longer ones first.
const SYMBOLS: [&str; 18] = [
    "->", "||", "&&", "==", "!=", "<=", ">=", "<", ">", "=", "!", "+", "-", "*", "(", ")", ",", ":",
];

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Variable {
    pub name: String,
    pub sort: Sort,
}

/// A formula or a term. Lowering tells which.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Syntax {
    Number(u64),
    Name(String),
    Call(String, Vec<Syntax>),
    Not(Box<Syntax>),
    All(Vec<Syntax>),
    Forall(Variable, Box<Syntax>),
    Count(Variable, Box<Syntax>),
    Compare(Comparison, Box<[Syntax; 2]>),
    /// Terms, each times a factor.
    Sum(Vec<(Syntax, u64)>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct PredicateSyntax {
    pub name: String,
    pub parameters: Vec<Variable>,
    pub body: Syntax,
}

impl Syntax {
    fn negated(self) -> Self {
        match self {
            Self::Not(inner) => *inner,
            other => Self::Not(Box::new(other)),
        }
    }

    /// This formula for all `variable`, with what does not depend on that moved in front:
    /// `exists m: a && b(m)` is `a && exists m: b(m)`, from which `a` follows whatever `m` is.
    pub fn without_common_part(&self, variable: &Variable) -> Option<Self> {
        let Self::Not(inner) = self else { return None };
        let Self::All(parts) = &**inner else {
            return None;
        };
        let depends = |part: &Self| part.mentions(&variable.name);
        let (own, mut common): (Vec<_>, Vec<_>) = parts.iter().cloned().partition(depends);
        if common.is_empty() {
            return None;
        }
        let none = Self::Forall(variable.clone(), Box::new(Self::All(own).negated()));
        common.push(none.negated());
        Some(Self::All(common).negated())
    }

    /// Whether the variable `name` occurs free.
    pub fn mentions(&self, name: &str) -> bool {
        let mentions = |part: &Self| part.mentions(name);
        match self {
            Self::Number(_) => false,
            Self::Name(own) => own == name,
            Self::Call(_, parts) | Self::All(parts) => parts.iter().any(mentions),
            Self::Not(inner) => mentions(inner),
            Self::Forall(own, body) | Self::Count(own, body) => own.name != name && mentions(body),
            Self::Compare(_, operands) => operands.iter().any(mentions),
            Self::Sum(parts) => parts.iter().any(|(part, _)| mentions(part)),
        }
    }
}

fn is_word_part(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '_'
}

pub(super) fn check_name(name: &str) -> Result<()> {
    if KEYWORDS.contains(&name) {
        return refuse!("`{name}` is a keyword, and cannot be a name");
    }
    if !name.chars().all(is_word_part) || !name.starts_with(|c: char| !c.is_ascii_digit()) {
        return refuse!("`{name}` is not a name");
    }
    Ok(())
}

pub(super) fn condition(text: &str) -> Result<Syntax> {
    Parser::whole(text, Parser::formula)
}

pub(super) fn parameter(text: &str) -> Result<Option<Variable>> {
    Parser::whole(text, |parser| match parser.eat("_") {
        true => Ok(None),
        false => parser.variable().map(Some),
    })
}

pub(super) fn predicate(text: &str) -> Result<PredicateSyntax> {
    Parser::whole(text, |parser| {
        let name = parser.name()?;
        let parameters = parser.list(Parser::variable)?;
        parser.expect("=")?;
        Ok(PredicateSyntax {
            name,
            parameters,
            body: parser.formula()?,
        })
    })
}

struct Parser<'t> {
    /// The tokens to come, the next one last.
    tokens: Vec<&'t str>,
    nesting: u32,
}

impl<'t> Parser<'t> {
    fn whole<T>(text: &'t str, parse: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let (mut rest, mut tokens) = (text.trim_start(), Vec::new());
        while let Some(first) = rest.chars().next() {
            let word = rest.find(|c| !is_word_part(c)).unwrap_or(rest.len());
            let symbol = SYMBOLS.iter().find(|symbol| rest.starts_with(**symbol));
            let length = symbol.map_or(word, |symbol| symbol.len());
            if length == 0 {
                return refuse!("`{}` has no meaning in a formula", first.escape_default());
            }
            if tokens.len() == MOST_TOKENS {
                return refuse!("a formula can have at most {MOST_TOKENS} tokens");
            }
            tokens.push(&rest[..length]);
            rest = rest[length..].trim_start();
        }
        tokens.reverse();
        let mut parser = Self { tokens, nesting: 0 };
        let result = parse(&mut parser)?;
        if !parser.tokens.is_empty() {
            return parser.unexpected("the end");
        }
        Ok(result)
    }

    fn unexpected<T>(&self, expected: &str) -> Result<T> {
        match self.tokens.last() {
            Some(token) => refuse!("expected {expected}, found `{token}`"),
            None => refuse!("expected {expected}, found the end"),
        }
    }

    fn eat(&mut self, token: &str) -> bool {
        self.tokens.pop_if(|next| *next == token).is_some()
    }

    fn expect(&mut self, token: &str) -> Result<()> {
        if !self.eat(token) {
            return self.unexpected(&format!("`{token}`"));
        }
        Ok(())
    }

    fn word(&mut self, expected: &str) -> Result<&'t str> {
        let word = self.tokens.pop_if(|next| next.starts_with(is_word_part));
        word.map_or_else(|| self.unexpected(expected), Ok)
    }

    fn name(&mut self) -> Result<String> {
        let name = self.word("a name")?;
        check_name(name).map(|()| name.to_owned())
    }

    fn variable(&mut self) -> Result<Variable> {
        let (is_int, name) = (self.eat("int"), self.name()?);
        let sort = if is_int { Sort::Integer } else { Sort::Node };
        Ok(Variable { name, sort })
    }

    fn separated<T>(
        &mut self,
        separator: &str,
        item: impl Fn(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat(separator) {
            items.push(item(self)?);
        }
        Ok(items)
    }

    fn list<T>(&mut self, item: impl Fn(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        self.expect("(")?;
        if self.eat(")") {
            return Ok(Vec::new());
        }
        let items = self.separated(",", item)?;
        self.expect(")").map(|()| items)
    }

    fn formula(&mut self) -> Result<Syntax> {
        self.nesting += 1;
        if self.nesting > MOST_NESTING {
            return refuse!("a formula can nest at most {MOST_NESTING} deep");
        }
        let mut result = self.disjunction()?;
        if self.eat("->") {
            result = Syntax::All(vec![result, self.formula()?.negated()]).negated();
        }
        self.nesting -= 1;
        Ok(result)
    }

    fn disjunction(&mut self) -> Result<Syntax> {
        let parts = self.separated("||", |parser| parser.conjunction().map(Syntax::negated))?;
        Ok(all(parts).negated())
    }

    fn conjunction(&mut self) -> Result<Syntax> {
        self.separated("&&", Self::literal).map(all)
    }

    fn literal(&mut self) -> Result<Syntax> {
        let mut is_negated = false;
        while self.eat("!") {
            is_negated = !is_negated;
        }
        let is_existential = self.eat("exists");
        let flip = |syntax: Syntax, flips: bool| if flips { syntax.negated() } else { syntax };
        if !is_existential && !self.eat("forall") {
            return Ok(flip(self.comparison()?, is_negated));
        }
        let variables = self.separated(",", Self::variable)?;
        self.expect(":")?;
        let mut body = flip(self.formula()?, is_existential);
        for variable in variables.into_iter().rev() {
            body = Syntax::Forall(variable, Box::new(body));
        }
        Ok(flip(body, is_existential != is_negated))
    }

    fn comparison(&mut self) -> Result<Syntax> {
        let left = self.sum()?;
        let (comparison, is_swapped) = match self.tokens.last().copied() {
            Some("==") => (Comparison::Eq, false),
            Some("!=") => (Comparison::Ne, false),
            Some("<") => (Comparison::ULT, false),
            Some("<=") => (Comparison::ULE, false),
            Some(">") => (Comparison::ULT, true),
            Some(">=") => (Comparison::ULE, true),
            _ => return Ok(left),
        };
        self.tokens.pop();
        let mut operands = [left, self.sum()?];
        if is_swapped {
            operands.reverse();
        }
        Ok(Syntax::Compare(comparison, Box::new(operands)))
    }

    fn sum(&mut self) -> Result<Syntax> {
        let mut parts = vec![self.product()?];
        while let Some(sign) = self.tokens.pop_if(|next| matches!(*next, "+" | "-")) {
            let (term, factor) = self.product()?;
            let sign = if sign == "-" { u64::MAX } else { 1 };
            parts.push((term, factor.wrapping_mul(sign)));
        }
        Ok(match parts[..] {
            [(_, 1)] => parts.remove(0).0,
            _ => Syntax::Sum(parts),
        })
    }

    fn product(&mut self) -> Result<(Syntax, u64)> {
        let first = self.primary()?;
        if !self.eat("*") {
            return Ok((first, 1));
        }
        match (first, self.primary()?) {
            (Syntax::Number(factor), term) | (term, Syntax::Number(factor)) => Ok((term, factor)),
            _ => refuse!("one side of `*` must be a number"),
        }
    }

    fn primary(&mut self) -> Result<Syntax> {
        if self.eat("(") {
            let inner = self.formula()?;
            return self.expect(")").map(|()| inner);
        }
        let word = self.word("a term")?;
        Ok(match word {
            _ if word.starts_with(|c: char| c.is_ascii_digit()) => match word.parse() {
                Ok(number) => Syntax::Number(number),
                Err(_) => return refuse!("`{word}` is not a decimal number below 2^64"),
            },
            "count" => {
                self.expect("(")?;
                let (name, sort) = (self.name()?, Sort::Node);
                self.expect(":")?;
                let body = Box::new(self.formula()?);
                self.expect(")")?;
                Syntax::Count(Variable { name, sort }, body)
            }
            "true" => Syntax::All(Vec::new()),
            "false" => Syntax::All(Vec::new()).negated(),
            _ if self.tokens.last() == Some(&"(") => {
                Syntax::Call(word.to_owned(), self.list(Self::formula)?)
            }
            _ => Syntax::Name(word.to_owned()),
        })
    }
}

fn all(mut parts: Vec<Syntax>) -> Syntax {
    match parts.len() {
        1 => parts.remove(0),
        _ => Syntax::All(parts),
    }
}
