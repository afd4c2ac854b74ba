//! The methods by which a chosen request can take a reach, `_method` included.

use std::ptr;

use http::Method;

use crate::access::RuleSet;
use crate::config::model::{Rule, Segment};
use crate::policy::reach::Reach;
use crate::routing::samples::shared;

/// Requests that take one reach, and must meet `rule`.
pub struct Entrance<'r> {
    pub reach: &'r Reach<'r>,
    /// The reach's own, or that of the method which a POST names. Such a POST must meet both.
    pub rule: &'r Rule,
    /// The client's paths.
    pub pattern: Vec<Segment>,
    pub methods: Vec<Methods<'r>>,
}

#[derive(Clone, Copy)]
pub struct Methods<'r> {
    pub sent: &'r Method,
    /// The one by which [`Entrance::rule`] is found.
    pub checked: &'r Method,
    /// The one that the backend acts on.
    pub acted: &'r Method,
}

impl<'r> Entrance<'r> {
    pub fn has_direct(reach: &Reach, chosen: &[Method]) -> bool {
        chosen.iter().any(|method| allows(reach.rule, method) && reach.carries(method))
    }

    /// Requests that are sent with one of the `chosen` methods.
    pub fn direct(reach: &'r Reach, chosen: &'r [Method]) -> Option<Self> {
        let sent = chosen.iter().filter(|method| allows(reach.rule, method) && reach.carries(method));
        let methods: Vec<_> = sent.map(|sent| Methods { sent, checked: sent, acted: sent }).collect();
        (!methods.is_empty()).then(|| Self { reach, rule: reach.rule, pattern: reach.pattern.clone(), methods })
    }

    /// POSTs that name one of the `chosen` methods. They go where a POST goes, whatever that method's rule says.
    /// Also gives the number of rules that it looked at.
    pub fn by_override(rules: &'r RuleSet, reach: &'r Reach, chosen: &'r [Method]) -> (Vec<Self>, usize) {
        static POST: Method = Method::POST;
        let (own, sent) = (reach.rule, &POST);
        if own.allow_method_override {
            let methods = chosen.iter().take(1).map(|acted| Methods { sent, checked: sent, acted }).collect();
            return (vec![Self { reach, rule: own, pattern: reach.pattern.clone(), methods }], 1);
        }
        let (mut found, overlapping) = (Vec::new(), rules.table.overlapping(&reach.pattern));
        for rule in overlapping.iter().filter_map(|index| rules.file.rules.get(*index)) {
            let named = chosen.iter().filter(|method| allows(rule, method));
            let methods: Vec<_> = named.map(|acted| Methods { sent, checked: acted, acted }).collect();
            if !methods.is_empty() && !ptr::eq(rule, own) && own.validates_as(rule) && shares_a_caller(own, rule) {
                let patterns = shared(&reach.pattern, &rule.segments).into_iter();
                found.extend(patterns.map(|pattern| Self { reach, rule, pattern, methods: methods.clone() }));
            }
        }
        (found, overlapping.len())
    }

    pub fn may_override(reach: &Reach, chosen: &[Method]) -> bool {
        !chosen.contains(&Method::POST) && allows(reach.rule, &Method::POST) && reach.carries(&Method::POST)
    }

    /// The rules that a request must meet.
    pub fn rules(&self) -> impl Iterator<Item = &'r Rule> + use<'r> {
        [self.reach.rule, self.rule].into_iter().take(if ptr::eq(self.reach.rule, self.rule) { 1 } else { 2 })
    }

    /// Whether those are the rules of `path`.
    pub fn decides(&self, rules: &RuleSet, methods: Methods, path: &str) -> bool {
        is_best(rules, self.reach.rule, methods.sent, path) && is_best(rules, self.rule, methods.checked, path)
    }
}

pub fn is_best(rules: &RuleSet, rule: &Rule, method: &Method, path: &str) -> bool {
    rules.best(method.as_str(), path).is_some_and(|best| ptr::eq(best, rule))
}

/// Whether the rule can be the one for a request with this method.
pub fn allows(rule: &Rule, method: &Method) -> bool {
    rule.methods.as_deref().is_none_or(|listed| lists(listed, method))
}

/// HEAD follows GET.
pub fn lists(listed: &[Method], method: &Method) -> bool {
    listed.contains(method) || method == Method::HEAD && listed.contains(&Method::GET)
}

/// Whether `other` takes any caller that `own` has authenticated.
fn shares_a_caller(own: &Rule, other: &Rule) -> bool {
    let (own, other) = (own.requirements.credentials(), other.requirements.credentials());
    other.is_public()
        || own.admits_anonymous() && other.is_optional
        || own.token_from.iter().any(|place| other.token_from.contains(place))
        || own.api_key_from.is_some() && own.api_key_from == other.api_key_from
        || own.client_cert && other.client_cert
}
