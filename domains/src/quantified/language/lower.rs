//! Checks sorts, and brings formulas into normal form.
//!
//! This is the translation of the paper's Figure 6, done once for all states. A comparison becomes
//! a predicate of the numeric side. Each node that it reads becomes a parameter, and the heap side
//! binds that to what the pointer fields hold.

use super::syntax::{Syntax, Variable};
use super::{FieldType, NodeField, Result, SpecificationError, Structure};
use crate::Comparison;
use crate::quantified::{
    Definition, FREED, Field, Formula, MOST_PARAMETERS, Number, Operand, Operands, Predicate,
    Reading, Signature, Sort, Test, Vocabulary,
};
use crate::slices::intern;

const MOST_PREDICATES: usize = 64;

/// The most variables in scope, counting one for each pointer field that is followed.
const MOST_VARIABLES: usize = 8;

/// How deep predicates may use each other.
const MOST_USES: usize = 8;

pub(super) struct Lowering<'s> {
    pub structure: &'s Structure,
    /// The parameters, and then the result.
    pub roots: Vec<Option<Variable>>,
    pub vocabulary: Vocabulary,
    /// The structure's predicates, once they have been used.
    lowered: Vec<Option<Predicate>>,
    /// The structure's predicates that are being lowered, the innermost last.
    using: Vec<usize>,
    sees_result: bool,
    /// The variables in scope. One that stands for a pointer field has no name.
    scope: Vec<Option<Variable>>,
    /// For each nameless variable of the current atom, what it stands for.
    followed: Vec<(Predicate, Operands)>,
}

/// What a comparison is applied to, with the sorts of those parameters.
type Lifted = Vec<(Operand, Sort)>;

fn not(formula: Formula) -> Formula {
    match formula {
        Formula::Not(inner) => *inner,
        other => Formula::Not(Box::new(other)),
    }
}

impl<'s> Lowering<'s> {
    pub fn new(structure: &'s Structure, roots: Vec<Option<Variable>>) -> Result<Self> {
        let names = Vec::from_iter(roots.iter().flatten().map(|root| &root.name));
        if let Some(at) = (0..names.len()).find(|&at| names[..at].contains(&names[at])) {
            return refuse!("two parameters are called `{}`", names[at]);
        }
        let mut lowering = Self {
            structure,
            roots,
            vocabulary: Vocabulary::default(),
            lowered: vec![None; structure.predicates.len()],
            using: Vec::new(),
            sees_result: false,
            scope: Vec::new(),
            followed: Vec::new(),
        };
        lowering.intern(vec![Sort::Node], Definition::Freed)?;
        for field in &structure.fields {
            if field.ty == FieldType::Node {
                lowering.edge(field)?;
            } else if field.length.is_none() {
                let stored = Field::Stored(field.offset, field.width());
                lowering.vocabulary.node_fields.push(stored);
            }
        }
        Ok(lowering)
    }

    pub fn condition(&mut self, text: &str, sees_result: bool) -> Result<Formula> {
        let syntax = &super::syntax::condition(text)?;
        (self.scope, self.followed, self.using) = Default::default();
        self.sees_result = sees_result;
        let formula = self.formula(syntax)?;
        // The result is not known while the function runs, so nothing can be tracked about it.
        match self.roots.last() {
            Some(Some(result)) if syntax.mentions(&result.name) => Ok(formula),
            _ => self.tracked(formula),
        }
    }

    /// `condition` in terms of predicates of its own. An element keeps only the values of
    /// predicates, so it would forget a disjunction, or one that a quantifier ranges over.
    fn tracked(&mut self, condition: Formula) -> Result<Formula> {
        fn operands(literal: &Formula) -> Option<&[Operand]> {
            match literal {
                Formula::Atom(_, operands) => Some(operands),
                Formula::Not(inner) => operands(inner),
                _ => None,
            }
        }
        let node = [Operand::Bound(0)];
        Ok(match condition {
            Formula::All(parts) => {
                let parts = parts.into_iter().map(|part| self.tracked(part));
                Formula::All(parts.collect::<Result<_>>()?)
            }
            Formula::Forall(Sort::Node, body) if operands(&body) != Some(&node) => {
                let predicate = self.intern(vec![Sort::Node], Definition::Formula(*body))?;
                let atom = Formula::Atom(predicate, node[..].into());
                Formula::Forall(Sort::Node, Box::new(atom))
            }
            Formula::Forall(Sort::Node, _) => condition,
            _ if operands(&condition).is_some() => condition,
            _ => {
                let predicate = self.intern(Vec::new(), Definition::Formula(condition))?;
                Formula::Atom(predicate, Operands::new())
            }
        })
    }

    fn intern(&mut self, sorts: Vec<Sort>, definition: Definition) -> Result<Predicate> {
        let predicates = &mut self.vocabulary.predicates;
        let is_same = |own: &Signature| own.definition == definition && own.sorts == sorts;
        if let Some(at) = predicates.iter().position(is_same) {
            return Ok(Predicate(at));
        }
        if sorts.len() > MOST_PARAMETERS {
            return refuse!(
                "a predicate or a comparison can relate at most {MOST_PARAMETERS} nodes and indices"
            );
        }
        if predicates.len() == MOST_PREDICATES {
            return refuse!(
                "a function's conditions can have at most {MOST_PREDICATES} predicates and comparisons"
            );
        }
        predicates.push(Signature {
            sorts,
            definition,
            is_counted: false,
        });
        Ok(Predicate(predicates.len() - 1))
    }

    fn edge(&mut self, field: &NodeField) -> Result<Predicate> {
        let sorts = [field.parameters(), &[Sort::Pointer]].concat();
        self.intern(sorts, Definition::Edge(field.offset))
    }

    fn field(&self, name: &str) -> Option<&'s NodeField> {
        self.structure.fields.iter().find(|own| own.name == name)
    }

    fn pointer_field(&self, name: &str) -> Option<&'s NodeField> {
        self.field(name).filter(|field| field.ty == FieldType::Node)
    }

    fn lookup(&self, name: &str) -> Result<(Operand, Sort)> {
        let find = |variables: &[Option<Variable>]| {
            let is_it = |own: &Option<Variable>| own.as_ref().is_some_and(|own| own.name == name);
            let at = variables.iter().rposition(is_it)?;
            Some((at as u8, variables[at].as_ref()?.sort))
        };
        let sees_result = self.sees_result && self.using.is_empty();
        match (find(&self.scope), find(&self.roots)) {
            _ if name == "null" => Ok((Operand::Null, Sort::Node)),
            (Some((at, sort)), _) => Ok((Operand::Bound(at), sort)),
            (_, Some((at, _))) if usize::from(at) + 1 == self.roots.len() && !sees_result => {
                refuse!("the result `{name}` can stand only in an exit condition")
            }
            (_, Some((at, sort))) => Ok((Operand::Root(at), sort)),
            _ => refuse!("`{name}` is not a variable or a parameter"),
        }
    }

    fn bind(&mut self, variable: Option<Variable>) -> Result<Operand> {
        if self.scope.len() == MOST_VARIABLES {
            return refuse!(
                "a formula can nest at most {MOST_VARIABLES} variables and pointer fields"
            );
        }
        self.scope.push(variable);
        Ok(Operand::Bound(self.scope.len() as u8 - 1))
    }

    /// The predicate whose parameters are all that `body` sees.
    fn define(&mut self, parameters: Vec<Variable>, body: &Syntax) -> Result<Predicate> {
        let sorts = parameters.iter().map(|variable| variable.sort).collect();
        let scope = std::mem::replace(&mut self.scope, parameters.into_iter().map(Some).collect());
        let followed = std::mem::take(&mut self.followed);
        let formula = if self.scope.len() > MOST_PARAMETERS {
            Formula::All(Vec::new())
        } else {
            self.formula(body)?
        };
        (self.scope, self.followed) = (scope, followed);
        self.intern(sorts, Definition::Formula(formula))
    }

    fn named(&mut self, name: &str) -> Result<Predicate> {
        let predicates = &self.structure.predicates;
        let Some(at) = predicates.iter().position(|own| own.name == name) else {
            return refuse!("`{name}` is not a predicate");
        };
        if self.using.last().is_some_and(|&user| user <= at) {
            return refuse!(
                "`{name}` must be defined before it is used; for recursion, use `reach`"
            );
        }
        if let Some(predicate) = self.lowered[at] {
            return Ok(predicate);
        }
        if self.using.len() == MOST_USES {
            return refuse!("predicates can nest at most {MOST_USES} deep");
        }
        self.using.push(at);
        let predicate = self.define(predicates[at].parameters.clone(), &predicates[at].body);
        self.using.pop();
        self.lowered[at] =
            Some(predicate.map_err(|error| SpecificationError(format!("in `{name}`: {error}")))?);
        self.named(name)
    }

    fn formula(&mut self, syntax: &Syntax) -> Result<Formula> {
        let mut atom = match syntax {
            Syntax::Not(inner) => return self.formula(inner).map(not),
            Syntax::All(parts) => {
                let parts = parts.iter().map(|part| self.formula(part));
                return Ok(Formula::All(parts.collect::<Result<_>>()?));
            }
            Syntax::Forall(variable, body) => {
                if !self.scope.is_empty()
                    && let Some(narrower) = body.without_common_part(variable)
                {
                    return self.formula(&narrower);
                }
                self.bind(Some(variable.clone()))?;
                let body = self.formula(body)?;
                self.scope.pop();
                return Ok(Formula::Forall(variable.sort, Box::new(body)));
            }
            Syntax::Call(name, arguments) => self.application(name, arguments)?,
            Syntax::Compare(comparison, sides) if sides.iter().any(|side| self.is_node(side)) => {
                self.identity(*comparison, sides)?
            }
            Syntax::Compare(comparison, sides) => {
                let (mut lifted, mut operands) = <(Lifted, [Number; 2])>::default();
                for (side, number) in sides.iter().zip(&mut operands) {
                    self.add(side, 1, number, &mut lifted)?;
                }
                let (arguments, sorts) = lifted.into_iter().unzip();
                let test = Definition::Test(Test {
                    comparison: *comparison,
                    operands,
                });
                Formula::Atom(self.intern(sorts, test)?, arguments)
            }
            _ => return refuse!("expected a condition, found a term"),
        };
        while let Some((edge, from)) = self.followed.pop() {
            self.scope.pop();
            atom = Formula::Follow(edge, from, Box::new(atom));
        }
        Ok(atom)
    }

    fn application(&mut self, name: &str, arguments: &[Syntax]) -> Result<Formula> {
        let (predicate, arguments) = match (name, arguments) {
            ("freed", _) => (FREED, arguments),
            ("reach", [Syntax::Name(step), ends @ ..]) if ends.len() == 2 => {
                let step = match self.pointer_field(step) {
                    Some(field) => self.edge(field)?,
                    None => self.named(step)?,
                };
                let sorts = &self.vocabulary.predicates[step.0].sorts;
                if !matches!(sorts[..], [Sort::Node, Sort::Node | Sort::Pointer]) {
                    return refuse!(
                        "`reach` follows a single pointer field or a predicate of two nodes"
                    );
                }
                let closure = Definition::Closure(step);
                (self.intern(vec![Sort::Node; 2], closure)?, ends)
            }
            ("reach", _) => return refuse!("`reach` takes the name of a step and two nodes"),
            _ => (self.named(name)?, arguments),
        };
        let sorts = self.vocabulary.predicates[predicate.0].sorts.clone();
        Ok(Formula::Atom(
            predicate,
            self.operands(name, arguments, &sorts)?,
        ))
    }

    /// The `arguments` of `name`, whose parameters have these `sorts`.
    fn operands(&mut self, name: &str, arguments: &[Syntax], sorts: &[Sort]) -> Result<Operands> {
        let (given, expected) = (arguments.len(), sorts.len());
        if given != expected {
            let plural = if expected == 1 { "" } else { "s" };
            return refuse!("`{name}` takes {expected} argument{plural}, not {given}");
        }
        let operand = |(argument, sort): (_, &Sort)| match sort {
            Sort::Integer => self.index(argument),
            Sort::Node | Sort::Pointer => self.node(argument),
        };
        arguments.iter().zip(sorts).map(operand).collect()
    }

    fn identity(&mut self, comparison: Comparison, [a, b]: &[Syntax; 2]) -> Result<Formula> {
        let equal = match (a, b) {
            _ if comparison.order().is_some() => {
                return refuse!("nodes can be compared only with `==` and `!=`");
            }
            (Syntax::Call(name, arguments), other) | (other, Syntax::Call(name, arguments)) => {
                let (edge, mut operands) = self.pointer(name, arguments)?;
                operands.push(self.node(other)?);
                Formula::Atom(edge, operands)
            }
            _ => Formula::Same(self.node(a)?, self.node(b)?),
        };
        let is_equal = comparison == Comparison::Eq;
        Ok(if is_equal { equal } else { not(equal) })
    }

    fn is_node(&self, syntax: &Syntax) -> bool {
        match syntax {
            Syntax::Name(name) => matches!(self.lookup(name), Ok((_, Sort::Node))),
            Syntax::Call(name, _) => self.pointer_field(name).is_some(),
            _ => false,
        }
    }

    /// The node, and for an array the index, that a field is read at.
    fn owner(&mut self, field: &NodeField, arguments: &[Syntax]) -> Result<Operands> {
        self.operands(&field.name, arguments, field.parameters())
    }

    fn pointer(&mut self, name: &str, arguments: &[Syntax]) -> Result<(Predicate, Operands)> {
        match self.pointer_field(name) {
            Some(field) => Ok((self.edge(field)?, self.owner(field, arguments)?)),
            None => refuse!("`{name}` is not a pointer field"),
        }
    }

    fn node(&mut self, syntax: &Syntax) -> Result<Operand> {
        match syntax {
            Syntax::Name(name) => match self.lookup(name)? {
                (operand, Sort::Node) => Ok(operand),
                _ => refuse!("`{name}` is an integer, where a node is expected"),
            },
            Syntax::Call(name, arguments) => {
                let pointer = self.pointer(name, arguments)?;
                self.followed.push(pointer);
                self.bind(None)
            }
            _ => refuse!("expected a node"),
        }
    }

    fn index(&self, syntax: &Syntax) -> Result<Operand> {
        match syntax {
            Syntax::Name(name)
                if let (operand @ Operand::Bound(_), Sort::Integer) = self.lookup(name)? =>
            {
                Ok(operand)
            }
            _ => refuse!("an index must be a variable that `int` declares in the formula"),
        }
    }

    /// Adds `factor` times `syntax` to `number`.
    fn add(
        &mut self,
        syntax: &Syntax,
        factor: u64,
        number: &mut Number,
        lifted: &mut Lifted,
    ) -> Result<()> {
        let reading = match syntax {
            Syntax::Number(value) => {
                number.constant = number.constant.wrapping_add(value.wrapping_mul(factor));
                return Ok(());
            }
            Syntax::Sum(parts) => {
                let add = |(part, own): &(_, _)| {
                    self.add(part, factor.wrapping_mul(*own), number, lifted)
                };
                return parts.iter().try_for_each(add);
            }
            Syntax::Name(name) => match self.lookup(name)? {
                (Operand::Root(root), Sort::Integer) => Reading::Global(Field::Root(root)),
                own @ (_, Sort::Integer) => Reading::Of(intern(lifted, own), Field::Index),
                _ => return refuse!("`{name}` is a node, where an integer is expected"),
            },
            Syntax::Call(name, arguments) => {
                let Some(field) = self.field(name).filter(|own| own.ty != FieldType::Node) else {
                    return refuse!("`{name}` is not an integer field");
                };
                let (owner, offset) = (self.owner(field, arguments)?, field.offset);
                let node = intern(lifted, (owner[0], Sort::Node));
                match owner.get(1) {
                    Some(&at) => Reading::Entry(offset, node, intern(lifted, (at, Sort::Integer))),
                    None => Reading::Of(node, Field::Stored(offset, field.width())),
                }
            }
            Syntax::Count(variable, body) => {
                let mut free = Vec::from_iter(self.scope.iter().flatten().cloned());
                free.retain(|outer| syntax.mentions(&outer.name));
                let owner = match &free[..] {
                    [] => None,
                    [only] if only.sort == Sort::Node => Some(self.lookup(&only.name)?),
                    _ => return refuse!("a count can depend on one node variable at most"),
                };
                free.push(variable.clone());
                let member = self.define(free, body)?;
                self.vocabulary.predicates[member.0].is_counted = true;
                match owner {
                    Some(owner) => Reading::Of(intern(lifted, owner), Field::Count(member)),
                    None => Reading::Global(Field::Count(member)),
                }
            }
            _ => return refuse!("expected an integer, found a condition"),
        };
        number.parts.push((reading, factor));
        Ok(())
    }
}
