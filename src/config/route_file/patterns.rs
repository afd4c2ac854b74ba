//! Reads the rules under each path pattern, and refuses two for one pattern and method.

use std::collections::HashMap;

use super::defaults::Layers;
use super::reader::{Entry, Node, Reader};
use super::{access, credentials, rule};
use crate::config::model::{RoutingMode, Rule, Segment, Ties};

/// Each rule holds its own copy of `defaults`, so the file's size alone does not bound memory.
pub const MAX_EXPANDED_BYTES: usize = 32 << 20;

pub fn read(
    reader: &mut Reader,
    patterns: &[&Entry],
    defaults: Option<&Node>,
    mode: RoutingMode,
    context: &mut rule::Context,
) -> Vec<Rule> {
    let defaults = Layers::of_defaults(reader, defaults);
    // Read alone as well, so that a mistake in a default that every rule overrides is reported.
    rule::read(reader, defaults, "", Vec::new(), 0, context);

    let mut rules: Vec<Rule> = Vec::with_capacity(patterns.len());
    let mut by_shape: HashMap<Vec<Segment>, Vec<usize>> = HashMap::with_capacity(patterns.len());
    let (mut ties, mut expanded) = (Ties::default(), 0);
    for entry in patterns {
        let pattern = entry.name.as_str();
        let segments = Segment::parse_pattern(pattern)
            .map_err(|why| reader.report(*entry, format!("invalid pattern `{pattern}`: {why}")))
            .ok();
        for node in reader.one_or_more(&entry.value, "rule") {
            let Some(layers) = defaults.with_rule(reader, node) else { continue };
            access::check_public(reader, layers);
            if layers.merged().backend.node.is_none() && mode != RoutingMode::RulesOnly {
                reader.report(node, "`backend` is missing; name one here or in `defaults`");
            }
            let line = reader.line(node);
            let valid = if segments.is_some() { pattern } else { "" };
            let mut rule = rule::read(reader, layers, valid, segments.clone().unwrap_or_default(), line, context);
            credentials::check(reader, layers, rule.requirements.credentials());
            access::check_optional(reader, layers, &rule.requirements);
            if rule.requirements.issuers().is_some() && layers.merged().issuers.node.is_none() {
                context.issuers.note_unlisted(node);
            }
            rule.with_angle_parameters = with_angle_parameters(&rule.segments)
                .map(|segments| Box::new(rule::read(reader, layers, pattern, segments, line, context)));
            expanded += rule.json.len() + pattern.len();
            if expanded > MAX_EXPANDED_BYTES {
                reader.report(
                    node,
                    format!("with `defaults` filled in, the rules are larger than {} MiB", MAX_EXPANDED_BYTES >> 20),
                );
                return rules;
            }
            if segments.is_none() || rule.methods.as_ref().is_some_and(Vec::is_empty) {
                continue;
            }
            let peers = by_shape.entry(Segment::shape(&rule.segments)).or_default();
            let mut earlier = peers.iter().filter_map(|index| rules.get(*index));
            let overlap = earlier.find_map(|peer| Some((peer, peer.shared_method(&rule)?)));
            match overlap {
                Some((peer, method)) => reader.report(
                    node,
                    format!(
                        "two rules for {method} on `{pattern}`: the other is `{}` on line {}; \
                         merge them, or list different methods in each",
                        peer.pattern, peer.line
                    ),
                ),
                None => {
                    let tie = ties.add(&rule.segments, rule.methods.as_deref(), rules.len());
                    if let Some(peer) = tie.and_then(|(_, peer)| rules.get(peer)) {
                        let why = "could match one segment, and neither has more text around its parameter";
                        reader.report(node, format!("`{pattern}` and `{}` on line {} {why}", peer.pattern, peer.line));
                    }
                    peers.push(rules.len());
                    rules.push(rule);
                }
            }
        }
    }
    rules
}

/// The pattern with each `<name>` as a parameter, if it has any.
fn with_angle_parameters(segments: &[Segment]) -> Option<Vec<Segment>> {
    let read =
        |segment: &Segment| segment.angle_parameter().map_or(segment.clone(), |name| Segment::One(Some(name.into())));
    segments.iter().any(|segment| segment.angle_parameter().is_some()).then(|| segments.iter().map(read).collect())
}
