//! `_method`: a POST that Laravel, Rails or Express may take for another method must meet that method's rule too.

use http::Method;

use super::body::{Body, BodyGuard, Charset, Format, is_compressed, says_form};
use super::conditions::{Found, Place, form};
use super::facts::Upload;
use super::json::Value;
use super::remainder::Remainder;
use super::{Action, Denial, Facts, Input, Observations, RuleSet, Unmet, Verdict};
use crate::config::model::Rule;
use crate::envelope::{ErrorKind, Refusal};

const NAME: &str = "_method";
/// A form that declares no more than this is read before it is forwarded, so that the other rules
/// are checked only if it names a method.
const MAX_SHORT_FORM: u64 = 64 << 10;

/// How one request stands with the rules that its path has for each method.
#[derive(Default)]
pub struct Overrides {
    /// An index into `rules`, or `None` for no rule. The last stands for every method not listed.
    by_method: Vec<(Method, Option<usize>)>,
    rules: Vec<OtherRule>,
}

struct OtherRule {
    /// What the rest of the body must satisfy, or why the request does not meet the rule.
    standing: Result<Remainder, Refusal>,
    is_claimed: bool,
}

pub fn is_post(method: &Method) -> bool {
    method.as_str().eq_ignore_ascii_case("POST")
}

/// Checks the query's `_method`. `None` if the body has nothing to add.
pub fn check(rules: &RuleSet, rule: &Rule, facts: &Facts, seen: &mut Observations) -> Result<Option<Overrides>, Unmet> {
    if !is_post(facts.method) || rule.allow_method_override {
        return Ok(None);
    }
    let mut in_query = Found::default();
    form::find(facts.query.unwrap_or_default().as_bytes(), NAME, Place::Query, true, &mut in_query);
    let is_form =
        !matches!(facts.upload, Upload::None | Upload::Gone(_)) && BodyGuard::may_be_form(facts.method, facts.headers);
    // A form that is compressed or has two types could hold anything, and so could text in UTF-7.
    let has_two_types = || says_form(facts.headers) && Format::of(facts.headers) == Format::Multipart;
    let is_opaque = is_form
        && (is_compressed(facts.headers) || has_two_types() || Charset::of(facts.headers) >= Charset::Wide)
        || facts.query.is_some_and(|query| !query.is_empty()) && Charset::of(facts.headers) == Charset::Other;
    let form_may_claim = is_opaque || is_form && form_may_name_method(facts)?;
    if !form_may_claim && in_query.iter().next().is_none() {
        return Ok(None);
    }
    let mut overrides = Overrides::new(rules, rule, facts)?;
    overrides.claim_each(&in_query)?;
    if is_opaque {
        overrides.claim_every_method()?;
    }
    if overrides.rules.iter().any(|other| other.is_claimed) {
        seen.note("_method", Verdict::Pass, || "the request meets the rule of the method that it names".into());
    }
    Ok(Some(overrides).filter(|_| !is_opaque))
}

fn form_may_name_method(facts: &Facts) -> Result<bool, Unmet> {
    match facts.upload {
        Upload::Unread(Some(..=MAX_SHORT_FORM)) if Format::of(facts.headers) != Format::Other => {
            Err(Unmet::Needs(Input::ShortForm))
        }
        Upload::Started(start) if start.is_whole => {
            let mut refuses_all = BodyGuard::new(facts.headers, Remainder::NOTHING, Some(Overrides::default()));
            Ok(!start.bytes.is_empty() && refuses_all.scan(&start.bytes, true).is_err())
        }
        _ => Ok(true),
    }
}

impl Overrides {
    fn new(rules: &RuleSet, own: &Rule, facts: &Facts) -> Result<Self, Unmet> {
        let (mut overrides, mut known) = (Self::default(), Vec::new());
        // An authorizer tells methods apart even where the rules do not.
        let asked = Action::OVERRIDES.iter().map(|action| (action.method(facts.method), Some(*action)));
        let asked = [(facts.method, Some(Action::Sent))].into_iter().chain(asked);
        let asked = asked.filter(|_| !rules.file.authorizers.is_empty());
        for (method, action) in asked.clone().chain(rules.methods.iter().map(|method| (method, None))) {
            if action.is_none() && asked.clone().any(|(known, _)| known == method) {
                continue;
            }
            // `None` where the path is ambiguous under this method.
            let rule = match rules.find(method.as_str(), facts.path) {
                Err(refusal) if refusal.kind == ErrorKind::RouteNotFound => {
                    overrides.by_method.push((method.clone(), None));
                    continue;
                }
                found => found.ok(),
            };
            let action = action.filter(|_| rule.is_some_and(|rule| rule.requirements.authorization().is_some()));
            let judged = (rule.map(std::ptr::from_ref), action);
            let index = known.iter().position(|other| *other == judged);
            overrides.by_method.push((method.clone(), Some(index.unwrap_or(known.len()))));
            if index.is_none() {
                known.push(judged);
                overrides.rules.push(OtherRule { standing: standing(rule, own, action, facts)?, is_claimed: false });
            }
        }
        Ok(overrides)
    }

    /// Adds the names of the body's fields that matter.
    pub fn names(&self, names: &mut Vec<String>) {
        names.push(NAME.into());
        self.rules.iter().flat_map(|other| &other.standing).for_each(|remainder| remainder.names(names));
    }

    /// Whether a rule that the request has named has yet to see the rest of the body.
    pub fn awaits_body(&self) -> bool {
        self.rules.iter().any(|other| other.is_claimed && other.standing.as_ref().is_ok_and(|it| !it.is_nothing()))
    }

    /// Holds one more piece of the body to every rule, since a `_method` may yet follow.
    pub fn check(&mut self, piece: &Body, is_form: bool) -> Result<(), Denial> {
        for other in &mut self.rules {
            if other.standing.as_mut().is_ok_and(|remainder| remainder.check(piece).is_err()) {
                other.standing = Err(not_met());
                if other.is_claimed {
                    return Err(not_met().into());
                }
            }
        }
        let mut found = Found::default();
        if is_form {
            found.in_body(piece, NAME, false);
        }
        self.claim_each(&found)
    }

    fn claim_each(&mut self, found: &Found) -> Result<(), Denial> {
        if !found.is_complete() {
            return self.claim_every_method();
        }
        found.iter().try_for_each(|occurrence| match &occurrence.value {
            Value::Text(text) => self.claim(text),
            _ => self.claim_every_method(),
        })
    }

    fn claim(&mut self, written: &str) -> Result<(), Denial> {
        // Whatever stands around the word, some backend may trim it.
        let upper = written.to_uppercase();
        let Some(name) = upper.split(|c: char| !c.is_ascii_alphabetic()).find(|word| !word.is_empty()) else {
            return Ok(());
        };
        let listed = self.by_method.iter().find(|(method, _)| method.as_str() == name).or(self.by_method.last());
        let other = listed.and_then(|(_, index)| self.rules.get_mut((*index)?)).ok_or_else(not_met)?;
        other.is_claimed = true;
        Ok(other.standing.as_ref().map(drop).map_err(Clone::clone)?)
    }

    /// For a `_method` that cannot be read.
    pub fn claim_every_method(&mut self) -> Result<(), Denial> {
        if self.by_method.iter().any(|(_, rule)| rule.is_none()) {
            return Err(unreadable());
        }
        self.claim_every_routed_method()
    }

    /// For a form that cannot be read, and so could hide a `_method` or break a condition.
    pub fn claim_every_routed_method(&mut self) -> Result<(), Denial> {
        let is_met = |other: &OtherRule| other.standing.as_ref().is_ok_and(Remainder::is_nothing);
        if !self.rules.is_empty() && self.rules.iter().all(is_met) { Ok(()) } else { Err(unreadable()) }
    }
}

/// `action` is what the rule's authorizer is asked about. With none, a rule that has an authorizer is not met.
fn standing(
    rule: Option<&Rule>,
    own: &Rule,
    action: Option<Action>,
    facts: &Facts,
) -> Result<Result<Remainder, Refusal>, Unmet> {
    let can_be_judged = |rule: &&Rule| action.is_some() || rule.requirements.authorization().is_none();
    // Only the request's own rule validates it.
    let Some(rule) = rule.filter(can_be_judged).filter(|rule| own.validates_as(rule)) else {
        return Ok(Err(not_met()));
    };
    let facts = &Facts { action: action.unwrap_or(Action::Sent), ..*facts };
    if std::ptr::eq(rule, own) && facts.action == Action::Sent {
        return Ok(Ok(Remainder::NOTHING));
    }
    match rule.requirements.check(facts, &mut Observations::default()).and_then(|()| rule.requirements.remainder(facts))
    {
        Ok(remainder) => Ok(Ok(remainder)),
        Err(Unmet::Denied(denial)) if denial.refusal.kind.status().is_server_error() => Ok(Err(denial.refusal)),
        Err(Unmet::Denied(_)) => Ok(Err(not_met())),
        Err(needs @ Unmet::Needs(_)) => Err(needs),
    }
}

fn not_met() -> Refusal {
    Refusal::new(ErrorKind::MalformedRequest, "The request does not meet the rule of the method that `_method` names.")
}

fn unreadable() -> Denial {
    let reason = "The form or query is compressed, malformed or in an unknown charset, so it could hide a `_method`.";
    Refusal::new(ErrorKind::MalformedRequest, reason).into()
}
