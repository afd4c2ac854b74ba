//! Joins the sections of a directory's files. What two of them define is then a repeated key, as in one file.

use jsonc_parser::common::Ranged;

use super::reader::{Entry, Node};

/// The sections whose members may be spread over files. Any other stands whole in one file.
const OPEN: [&str; 6] = ["backends", "issuers", "authorizers", "schemas", "tiers", "routing"];
const ROUTING_RULES: &str = "rules";

/// Adds `entry`, from the top of a later file, to `sections`.
pub fn add<'t>(sections: &mut Vec<Entry<'t>>, entry: &Entry<'t>) {
    let name = entry.name.as_str();
    let earlier = sections.iter_mut().find(|earlier| earlier.name.as_str() == name && OPEN.contains(&name));
    let (Some(Node::Object(section)), Node::Object(more)) = (earlier.map(|earlier| &mut earlier.value), &entry.value)
    else {
        return sections.push(entry.clone());
    };
    for member in &more.properties {
        // A list that this same file has repeated stays repeated.
        let is_earlier_list = |it: &&mut Entry| it.name.as_str() == ROUTING_RULES;
        let is_list = name == "routing" && more.get(ROUTING_RULES).is_some_and(|first| first.start() == member.start());
        match (is_list.then(|| section.properties.iter_mut().find(is_earlier_list)).flatten(), &member.value) {
            (Some(Entry { value: Node::Array(rules), .. }), Node::Array(more)) => {
                rules.elements.extend_from_slice(&more.elements)
            }
            _ => section.properties.push(member.clone()),
        }
    }
}
