//! What would change between one live file and one candidate: counts, and a few requests for each rule.

use std::{cmp::Reverse, collections::HashMap, sync::Arc, time::SystemTime};

use http::Method;
use serde_json::{Value, json};

use super::{
    compare::{Change, Compared},
    example::Example,
    served::Served,
};
use crate::{access::RuleSet, requester::Requester, telemetry::timestamp};

/// Of each change, so that many of one kind hide none of another.
const MAX_GROUPS: usize = 300;
const MAX_EXAMPLES: usize = 5;

#[derive(Default)]
pub struct Findings {
    since: Option<SystemTime>,
    /// In the order of [`Change::ALL`], as `groups` is.
    counts: [u64; 4],
    /// The metric's count at `since`.
    dropped_before: u64,
    /// Requests that are counted, but for whose group there was no room.
    unlisted: u64,
    groups: [HashMap<GroupKey, Group, foldhash::fast::RandomState>; 4],
}

#[derive(Default)]
struct Group {
    count: u64,
    examples: Vec<(CallerId, Example)>,
}

/// A rule's pattern, and a method.
type GroupKey = (Option<Arc<str>>, Method);

/// See `RequesterIds::caller`. A tenant that the client named goes beside it.
type CallerId = (u64, Option<Box<str>>);

impl Findings {
    pub fn starting_now(dropped_before: u64) -> Self {
        Self { since: Some(SystemTime::now()), dropped_before, ..Self::default() }
    }

    pub fn count(&mut self, change: Change) {
        self.counts[change as usize] += 1;
    }

    /// For a request that is not `same`.
    pub fn list(&mut self, served: &Served, candidate: &RuleSet, compared: &Compared) {
        let (groups, key) = (&mut self.groups[compared.change as usize], group_of(served, candidate, compared));
        if groups.len() >= MAX_GROUPS && !groups.contains_key(&key) {
            self.unlisted += 1;
            return;
        }
        groups.entry(key).or_default().add(served, compared);
    }

    /// Adds its fields to `data`. `dropped` is the metric's count now.
    pub fn describe(&self, dropped: u64, data: &mut Value) {
        data["since"] = self.since.map(timestamp::to_the_millisecond).into();
        let mut groups = Vec::new();
        for change in Change::ALL {
            data[change.name()] = self.counts[change as usize].into();
            groups.extend(self.groups[change as usize].iter().map(|(key, group)| (change, key, group)));
        }
        data["dropped"] = dropped.saturating_sub(self.dropped_before).into();
        data["unlisted"] = self.unlisted.into();
        groups.sort_by_key(|&(change, (route, method), group)| (change, Reverse(group.count), route, method.as_str()));
        let described = groups.into_iter().map(|(change, (route, method), Group { count, examples })| {
            let requests: Vec<_> = examples.iter().map(|(_, example)| example).collect();
            json!({
                "route": route, "method": method.as_str(), "change": change.name(), "count": count, "requests": requests,
            })
        });
        data["examples"] = described.collect();
    }
}

/// No client can add groups: methods that neither file tells apart share the last of `RuleSet::methods`.
fn group_of(served: &Served, candidate: &RuleSet, compared: &Compared) -> GroupKey {
    let (method, path, live) = (&served.method, compared.candidate.uri.path(), &served.snapshot.rules);
    // A preflight and an ambiguous path are answered without a rule, though they may match one.
    let matched = || [candidate, live].into_iter().find_map(|rules| rules.best(method.as_str(), path));
    let rule = compared.candidate.rule.or_else(|| served.rule()).or_else(matched);
    let is_known = candidate.methods.contains(method) || live.methods.contains(method);
    let method = candidate.methods.last().filter(|_| !is_known).unwrap_or(method);
    (rule.map(|rule| rule.pattern.clone()), method.clone())
}

impl Group {
    /// Once it is full, a new caller takes the place of a caller's repeat.
    fn add(&mut self, served: &Served, compared: &Compared) {
        self.count += 1;
        let id = served.caller().map_or_else(|| compared.candidate.client.ids(), |caller| caller.ids).caller;
        let (examples, tenant) = (&mut self.examples, served.entered_tenant.as_deref());
        if examples.len() == MAX_EXAMPLES {
            let is_known = examples.iter().any(|((known, its), _)| (*known, its.as_deref()) == (id, tenant));
            let is_repeat = |at: &usize| examples[..*at].iter().any(|(earlier, _)| *earlier == examples[*at].0);
            let Some(repeat) = (1..MAX_EXAMPLES).rev().find(|at| !is_known && is_repeat(at)) else { return };
            examples.remove(repeat);
        }
        examples.push(((id, tenant.map(Box::from)), Example::of(served, compared)));
    }
}
