//! Checks sorts, and brings formulas into normal form.
//!
//! This is the translation of the paper's Figure 6, done once for all states. A comparison becomes
//! a predicate of the numeric side. Each node that it reads becomes a parameter, and the heap side
//! binds that to what the pointer fields hold.

use super::syntax::{Syntax, Variable};
use super::{FieldType, NodeField, Result, SpecificationError, Structure, refuse};
use crate::Comparison;
use crate::quantified::vocabulary::{
    Definition, Field, Formula, MOST_PARAMETERS, Number, Operand, Operands, Predicate, Reading,
    Signature, Sort, Test, Vocabulary,
};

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
    pub freed: Predicate,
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

/// The parameters of a comparison, and what it is applied to.
#[derive(Default)]
struct Lifted {
    sorts: Vec<Sort>,
    arguments: Operands,
}

impl Lifted {
    fn position(&mut self, operand: Operand, sort: Sort) -> usize {
        self.arguments
            .iter()
            .position(|&it| it == operand)
            .unwrap_or_else(|| {
                self.sorts.push(sort);
                self.arguments.push(operand);
                self.sorts.len() - 1
            })
    }
}

fn not(formula: Formula) -> Formula {
    match formula {
        Formula::Not(inner) => *inner,
        other => Formula::Not(Box::new(other)),
    }
}

fn check_count(name: &str, arguments: &[Syntax], expected: usize) -> Result<()> {
    if arguments.len() == expected {
        return Ok(());
    }
    refuse(format!(
        "`{name}` takes {expected} argument{}, not {}",
        if expected == 1 { "" } else { "s" },
        arguments.len()
    ))
}

impl<'s> Lowering<'s> {
    pub fn new(structure: &'s Structure, roots: Vec<Option<Variable>>) -> Result<Self> {
        let names: Vec<_> = roots.iter().flatten().map(|it| &it.name).collect();
        if let Some(at) = (0..names.len()).find(|&at| names[..at].contains(&names[at])) {
            return refuse(format!("two parameters are called `{}`", names[at]));
        }
        let mut lowering = Self {
            structure,
            roots,
            vocabulary: Vocabulary::default(),
            freed: Predicate(0),
            lowered: vec![None; structure.predicates.len()],
            using: Vec::new(),
            sees_result: false,
            scope: Vec::new(),
            followed: Vec::new(),
        };
        lowering.freed = lowering.intern(vec![Sort::Node], Definition::Freed)?;
        for field in &structure.fields {
            match (field.ty, field.length) {
                (FieldType::Node, _) => drop(lowering.edge(field)?),
                (FieldType::Integer(width), None) => lowering
                    .vocabulary
                    .node_fields
                    .push(Field::Stored(field.offset, width)),
                (FieldType::Integer(_), Some(_)) => {}
            }
        }
        Ok(lowering)
    }

    pub fn condition(&mut self, syntax: &Syntax, sees_result: bool) -> Result<Formula> {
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
        let is_literal = |formula: &Formula, operands: Option<&[Operand]>| {
            let atom = if let Formula::Not(inner) = formula {
                inner
            } else {
                formula
            };
            matches!(atom, Formula::Atom(_, own) if operands.is_none_or(|it| it == &own[..]))
        };
        let node = [Operand::Bound(0)];
        Ok(match condition {
            Formula::All(parts) => Formula::All(
                parts
                    .into_iter()
                    .map(|it| self.tracked(it))
                    .collect::<Result<_>>()?,
            ),
            Formula::Forall(Sort::Node, body) if !is_literal(&body, Some(&node)) => {
                let predicate = self.intern(vec![Sort::Node], Definition::Formula(*body))?;
                Formula::Forall(
                    Sort::Node,
                    Box::new(Formula::Atom(predicate, node[..].into())),
                )
            }
            Formula::Forall(Sort::Node, _) => condition,
            _ if is_literal(&condition, None) => condition,
            _ => Formula::Atom(
                self.intern(Vec::new(), Definition::Formula(condition))?,
                Operands::new(),
            ),
        })
    }

    fn intern(&mut self, sorts: Vec<Sort>, definition: Definition) -> Result<Predicate> {
        let predicates = &mut self.vocabulary.predicates;
        if let Some(at) = predicates
            .iter()
            .position(|it| it.definition == definition && it.sorts == sorts)
        {
            return Ok(Predicate(at));
        }
        if sorts.len() > MOST_PARAMETERS {
            return refuse(format!(
                "a predicate or a comparison can relate at most {MOST_PARAMETERS} nodes and indices"
            ));
        }
        if predicates.len() == MOST_PREDICATES {
            return refuse(format!(
                "a function's conditions can have at most {MOST_PREDICATES} predicates and comparisons"
            ));
        }
        predicates.push(Signature {
            sorts,
            definition,
            is_counted: false,
        });
        Ok(Predicate(predicates.len() - 1))
    }

    fn edge(&mut self, field: &NodeField) -> Result<Predicate> {
        let sorts = [Sort::Node]
            .into_iter()
            .chain(field.length.map(|_| Sort::Integer))
            .chain([Sort::Pointer]);
        self.intern(sorts.collect(), Definition::Edge(field.offset))
    }

    fn field(&self, name: &str) -> Option<&'s NodeField> {
        self.structure.fields.iter().find(|it| it.name == name)
    }

    fn lookup(&self, name: &str) -> Result<(Operand, Sort)> {
        let find = |variables: &[Option<Variable>]| {
            let named = variables
                .iter()
                .enumerate()
                .rev()
                .filter_map(|(at, it)| Some((at as u8, it.as_ref()?)));
            named
                .into_iter()
                .find(|it| it.1.name == name)
                .map(|(at, it)| (at, it.sort))
        };
        match (find(&self.scope), find(&self.roots)) {
            _ if name == "null" => Ok((Operand::Null, Sort::Node)),
            (Some((at, sort)), _) => Ok((Operand::Bound(at), sort)),
            (_, Some((at, _)))
                if usize::from(at) + 1 == self.roots.len()
                    && !(self.sees_result && self.using.is_empty()) =>
            {
                refuse(format!(
                    "the result `{name}` can stand only in an exit condition"
                ))
            }
            (_, Some((at, sort))) => Ok((Operand::Root(at), sort)),
            _ => refuse(format!("`{name}` is not a variable or a parameter")),
        }
    }

    fn bind(&mut self, variable: Option<Variable>) -> Result<Operand> {
        if self.scope.len() == MOST_VARIABLES {
            return refuse(format!(
                "a formula can nest at most {MOST_VARIABLES} variables and pointer fields"
            ));
        }
        self.scope.push(variable);
        Ok(Operand::Bound(self.scope.len() as u8 - 1))
    }

    /// The predicate whose parameters are all that `body` sees.
    fn define(&mut self, parameters: Vec<Variable>, body: &Syntax) -> Result<Predicate> {
        let sorts = parameters.iter().map(|it| it.sort).collect();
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
        let Some(at) = predicates.iter().position(|it| it.name == name) else {
            return refuse(format!("`{name}` is not a predicate"));
        };
        if self.using.last().is_some_and(|&user| user <= at) {
            return refuse(format!(
                "`{name}` must be defined before it is used; for recursion, use `reach`"
            ));
        }
        if let Some(predicate) = self.lowered[at] {
            return Ok(predicate);
        }
        if self.using.len() == MOST_USES {
            return refuse(format!("predicates can nest at most {MOST_USES} deep"));
        }
        self.using.push(at);
        let predicate = self.define(predicates[at].parameters.clone(), &predicates[at].body);
        self.using.pop();
        self.lowered[at] =
            Some(predicate.map_err(|error| SpecificationError(format!("in `{name}`: {error}")))?);
        self.named(name)
    }

    fn formula(&mut self, syntax: &Syntax) -> Result<Formula> {
        let atom = match syntax {
            Syntax::Not(inner) => return self.formula(inner).map(not),
            Syntax::All(parts) => {
                return parts
                    .iter()
                    .map(|it| self.formula(it))
                    .collect::<Result<_>>()
                    .map(Formula::All);
            }
            Syntax::Forall(variable, body)
                if !self.scope.is_empty()
                    && let Some(narrower) = body.without_common_part(variable) =>
            {
                return self.formula(&narrower);
            }
            Syntax::Forall(variable, body) => {
                self.bind(Some(variable.clone()))?;
                let body = self.formula(body)?;
                self.scope.pop();
                return Ok(Formula::Forall(variable.sort, Box::new(body)));
            }
            Syntax::Call(name, arguments) => self.application(name, arguments)?,
            Syntax::Compare(comparison, operands) if operands.iter().any(|it| self.is_node(it)) => {
                self.identity(*comparison, operands)?
            }
            Syntax::Compare(comparison, operands) => {
                let (mut lifted, mut numbers) =
                    (Lifted::default(), [Number::default(), Number::default()]);
                for (syntax, number) in operands.iter().zip(&mut numbers) {
                    self.add(syntax, 1, number, &mut lifted)?;
                }
                let test = Definition::Test(Test {
                    comparison: *comparison,
                    operands: numbers,
                });
                Formula::Atom(self.intern(lifted.sorts, test)?, lifted.arguments)
            }
            _ => return refuse("expected a condition, found a term"),
        };
        self.scope.truncate(self.scope.len() - self.followed.len());
        Ok(self
            .followed
            .drain(..)
            .rev()
            .fold(atom, |body, (edge, from)| {
                Formula::Follow(edge, from, Box::new(body))
            }))
    }

    fn application(&mut self, name: &str, arguments: &[Syntax]) -> Result<Formula> {
        let (predicate, skipped) = match (name, arguments) {
            ("freed", _) => (self.freed, 0),
            ("reach", [Syntax::Name(step), _, _]) => {
                let step = match self.field(step) {
                    Some(field) if field.ty == FieldType::Node => self.edge(field)?,
                    _ => self.named(step)?,
                };
                if !matches!(
                    self.vocabulary.predicates[step.0].sorts[..],
                    [Sort::Node, Sort::Node | Sort::Pointer]
                ) {
                    return refuse(
                        "`reach` follows a single pointer field or a predicate of two nodes",
                    );
                }
                (
                    self.intern(vec![Sort::Node; 2], Definition::Closure(step))?,
                    1,
                )
            }
            ("reach", _) => return refuse("`reach` takes the name of a step and two nodes"),
            _ => (self.named(name)?, 0),
        };
        let sorts = self.vocabulary.predicates[predicate.0].sorts.clone();
        check_count(name, &arguments[skipped..], sorts.len())?;
        let operands = arguments[skipped..].iter().zip(sorts).map(|(it, sort)| {
            if sort == Sort::Integer {
                self.index(it)
            } else {
                self.node(it)
            }
        });
        Ok(Formula::Atom(predicate, operands.collect::<Result<_>>()?))
    }

    fn identity(&mut self, comparison: Comparison, [a, b]: &[Syntax; 2]) -> Result<Formula> {
        let equal = match (a, b) {
            _ if comparison.order().is_some() => {
                return refuse("nodes can be compared only with `==` and `!=`");
            }
            (Syntax::Call(name, arguments), other) | (other, Syntax::Call(name, arguments)) => {
                let (edge, mut operands) = self.pointer(name, arguments)?;
                operands.push(self.node(other)?);
                Formula::Atom(edge, operands)
            }
            _ => Formula::Same(self.node(a)?, self.node(b)?),
        };
        Ok(if comparison == Comparison::Eq {
            equal
        } else {
            not(equal)
        })
    }

    fn is_node(&self, syntax: &Syntax) -> bool {
        match syntax {
            Syntax::Name(name) => self.lookup(name).is_ok_and(|it| it.1 == Sort::Node),
            Syntax::Call(name, _) => self.field(name).is_some_and(|it| it.ty == FieldType::Node),
            _ => false,
        }
    }

    /// The node, and for an array the index, that a field is read at.
    fn owner(&mut self, field: &NodeField, arguments: &[Syntax]) -> Result<Operands> {
        check_count(
            &field.name,
            arguments,
            1 + usize::from(field.length.is_some()),
        )?;
        let node = self.node(&arguments[0]);
        [node]
            .into_iter()
            .chain(arguments.get(1).map(|it| self.index(it)))
            .collect()
    }

    fn pointer(&mut self, name: &str, arguments: &[Syntax]) -> Result<(Predicate, Operands)> {
        match self.field(name) {
            Some(field) if field.ty == FieldType::Node => {
                Ok((self.edge(field)?, self.owner(field, arguments)?))
            }
            _ => refuse(format!("`{name}` is not a pointer field")),
        }
    }

    fn node(&mut self, syntax: &Syntax) -> Result<Operand> {
        match syntax {
            Syntax::Name(name) => match self.lookup(name)? {
                (operand, Sort::Node) => Ok(operand),
                _ => refuse(format!("`{name}` is an integer, where a node is expected")),
            },
            Syntax::Call(name, arguments) => {
                let pointer = self.pointer(name, arguments)?;
                self.followed.push(pointer);
                self.bind(None)
            }
            _ => refuse("expected a node"),
        }
    }

    fn index(&self, syntax: &Syntax) -> Result<Operand> {
        match syntax {
            Syntax::Name(name)
                if let (operand @ Operand::Bound(_), Sort::Integer) = self.lookup(name)? =>
            {
                Ok(operand)
            }
            _ => refuse("an index must be a variable that `int` declares in the formula"),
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
                return parts.iter().try_for_each(|(part, own)| {
                    self.add(part, own.wrapping_mul(factor), number, lifted)
                });
            }
            Syntax::Name(name) => match self.lookup(name)? {
                (Operand::Root(root), Sort::Integer) => Reading::Global(Field::Root(root)),
                (operand, Sort::Integer) => {
                    Reading::Of(lifted.position(operand, Sort::Integer), Field::Index)
                }
                _ => return refuse(format!("`{name}` is a node, where an integer is expected")),
            },
            Syntax::Call(name, arguments) => {
                let Some(
                    field @ &NodeField {
                        ty: FieldType::Integer(width),
                        offset,
                        ..
                    },
                ) = self.field(name)
                else {
                    return refuse(format!("`{name}` is not an integer field"));
                };
                let owner = self.owner(field, arguments)?;
                let node = lifted.position(owner[0], Sort::Node);
                match owner.get(1) {
                    Some(&index) => Reading::Entry {
                        node,
                        offset,
                        index: lifted.position(index, Sort::Integer),
                    },
                    None => Reading::Of(node, Field::Stored(offset, width)),
                }
            }
            Syntax::Count(variable, body) => self.count(syntax, variable, body, lifted)?,
            _ => return refuse("expected an integer, found a condition"),
        };
        number.parts.push((reading, factor));
        Ok(())
    }

    fn count(
        &mut self,
        whole: &Syntax,
        variable: &Variable,
        body: &Syntax,
        lifted: &mut Lifted,
    ) -> Result<Reading> {
        let mut free: Vec<_> = self
            .scope
            .iter()
            .flatten()
            .filter(|it| whole.mentions(&it.name))
            .cloned()
            .collect();
        let owner = match &free[..] {
            [] => None,
            [only] if only.sort == Sort::Node => Some(self.lookup(&only.name)?.0),
            _ => return refuse("a count can depend on one node variable at most"),
        };
        free.push(variable.clone());
        let member = self.define(free, body)?;
        self.vocabulary.predicates[member.0].is_counted = true;
        Ok(match owner {
            Some(owner) => Reading::Of(lifted.position(owner, Sort::Node), Field::Count(member)),
            None => Reading::Global(Field::Count(member)),
        })
    }
}
