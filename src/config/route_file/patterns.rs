//! Reads the rules under each path pattern, and refuses two for one pattern and method.

use std::collections::HashMap;

use super::defaults::Layers;
use super::reader::{Entry, Node, Reader};
use super::{access, credentials, rule};
use crate::config::model::{FileLine, RoutingMode, Rule, Segment, Ties};

/// Each rule holds its own copy of `defaults`, so the file's size alone does not bound memory.
pub const MAX_EXPANDED_BYTES: usize = 32 << 20;

/// The patterns of one file, and its `defaults`.
pub struct Group<'n> {
    pub patterns: Vec<&'n Entry<'n>>,
    pub defaults: Option<&'n Node<'n>>,
}

/// The rules so far, of which no two could take the same request with equal right.
#[derive(Default)]
struct Distinct {
    rules: Vec<Rule>,
    by_shape: HashMap<Vec<Segment>, Vec<usize>>,
    ties: Ties,
}

pub fn read(reader: &mut Reader, groups: &[Group], mode: RoutingMode, context: &mut rule::Context) -> Vec<Rule> {
    let (mut distinct, mut expanded) = (Distinct::default(), 0);
    for Group { patterns, defaults } in groups {
        let defaults = Layers::of_defaults(reader, *defaults);
        // Read alone as well, so that a mistake in a default that every rule overrides is reported.
        rule::read(reader, defaults, "", Vec::new(), FileLine::default(), context);
        for entry in patterns {
            let pattern = entry.name.as_str();
            let segments = Segment::parse_pattern(pattern)
                .map_err(|why| reader.report(*entry, format!("invalid pattern `{pattern}`: {why}")))
                .ok();
            for node in reader.one_or_more(&entry.value, "rule") {
                let Some(layers) = defaults.with_rule(reader, node) else { continue };
                if layers.merged().backend.node.is_none() && mode != RoutingMode::RulesOnly {
                    reader.report(node, "`backend` is missing; name one here or in `defaults`");
                }
                let valid = segments.as_ref().map(|segments| (pattern, &segments[..]));
                let rule = read_rule(reader, node, layers, valid.unwrap_or_default(), context);
                expanded += rule.json.len() + pattern.len();
                if expanded > MAX_EXPANDED_BYTES {
                    let limit = MAX_EXPANDED_BYTES >> 20;
                    reader.report(node, format!("with `defaults` filled in, the rules are larger than {limit} MiB"));
                    return distinct.rules;
                }
                if valid.is_some() && !rule.methods.as_ref().is_some_and(Vec::is_empty) {
                    distinct.add(reader, node, rule);
                }
            }
        }
    }
    distinct.rules
}

fn read_rule(
    reader: &mut Reader,
    node: &Node,
    layers: Layers,
    (pattern, segments): (&str, &[Segment]),
    context: &mut rule::Context,
) -> Rule {
    access::check_public(reader, layers);
    let mut rule = rule::read(reader, layers, pattern, segments.to_vec(), reader.line(node), context);
    credentials::check(reader, layers, rule.requirements.credentials());
    access::check_optional(reader, layers, &rule.requirements);
    if rule.requirements.issuers().is_some() && layers.merged().issuers.node.is_none() {
        context.issuers.note_unlisted(node);
    }
    rule.with_angle_parameters = with_angle_parameters(segments)
        .map(|segments| Box::new(rule::read(reader, layers, pattern, segments, rule.line.clone(), context)));
    rule
}

impl Distinct {
    fn add(&mut self, reader: &mut Reader, node: &Node, rule: Rule) {
        let (peers, pattern) = (self.by_shape.entry(Segment::shape(&rule.segments)).or_default(), &rule.pattern);
        let mut earlier = peers.iter().filter_map(|index| self.rules.get(*index));
        if let Some((peer, method)) = earlier.find_map(|peer| Some((peer, peer.shared_method(&rule)?))) {
            let fix = "merge them, or list different methods in each";
            let other = format!("the other is `{}` on {}", peer.pattern, peer.line);
            return reader.report(node, format!("two rules for {method} on `{pattern}`: {other}; {fix}"));
        }
        let tie = self.ties.add(&rule.segments, rule.methods.as_deref(), self.rules.len());
        if let Some(peer) = tie.and_then(|(_, peer)| self.rules.get(peer)) {
            let why = "could match one segment, and neither has more text around its parameter";
            reader.report(node, format!("`{pattern}` and `{}` on {} {why}", peer.pattern, peer.line));
        }
        peers.push(self.rules.len());
        self.rules.push(rule);
    }
}

/// The pattern with each `<name>` as a parameter, if it has any.
fn with_angle_parameters(segments: &[Segment]) -> Option<Vec<Segment>> {
    let read =
        |segment: &Segment| segment.angle_parameter().map_or(segment.clone(), |name| Segment::One(Some(name.into())));
    segments.iter().any(|segment| segment.angle_parameter().is_some()).then(|| segments.iter().map(read).collect())
}
