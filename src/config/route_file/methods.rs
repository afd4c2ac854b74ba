//! Reads `method`. Only known names load: `DELTE` would leave deletes to a wider rule.

use http::Method;
use serde_json::{Value, json};

use super::problems::closest;
use super::reader::{Node, Reader};
use super::schema::one_or_more;

const NAMES: [&str; 30] = [
    "ALL",
    "ANY",
    "GET",
    "HEAD",
    "POST",
    "PUT",
    "PATCH",
    "DELETE",
    "OPTIONS",
    "TRACE",
    "CONNECT",
    "QUERY",
    "PURGE",
    "LINK",
    "UNLINK",
    "SEARCH",
    "REPORT",
    "PROPFIND",
    "PROPPATCH",
    "MKCOL",
    "MKCALENDAR",
    "COPY",
    "MOVE",
    "LOCK",
    "UNLOCK",
    "ACL",
    "BIND",
    "UNBIND",
    "REBIND",
    "MERGE",
];

pub fn schema() -> Value {
    let any_case = |name: &str| name.chars().map(|c| format!("[{c}{}]", c.to_ascii_lowercase())).collect::<String>();
    let pattern = format!("^({})$", NAMES.map(any_case).join("|"));
    one_or_more(json!({ "type": "string", "examples": &NAMES[..9], "pattern": pattern }))
}

/// `None` stands for every method.
pub fn read(reader: &mut Reader, node: &Node) -> Option<Vec<Method>> {
    let mut methods = Vec::new();
    let mut all = false;
    for item in reader.one_or_more(node, "method") {
        let Some(written) = reader.text(item, "a method's name") else { continue };
        match NAMES.iter().find(|name| name.eq_ignore_ascii_case(written)) {
            Some(&("ALL" | "ANY")) => all = true,
            Some(name) => methods.extend(name.parse().ok().filter(|method| !methods.contains(method))),
            None => {
                let fix = match closest(written, NAMES).filter(|_| !written.contains([',', '|'])) {
                    Some(name) => format!("did you mean `{name}`?"),
                    None => "write `ALL`, or a list such as `[\"GET\", \"POST\"]`".into(),
                };
                reader.report(item, format!("unknown method `{written}`; {fix}"));
            }
        }
    }
    (!all).then_some(methods)
}
