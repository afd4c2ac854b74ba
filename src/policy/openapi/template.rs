//! A spec's path, and the patterns that stand for it.

use serde_json::Value;

use super::parameters::Parameters;
use super::requirements::CONDITION;
use super::spec::Object;
use crate::config::model::Segment;

/// A parameter that spans segments, and that `**` cannot stand for, gets a pattern for each length up to this.
pub const MAX_SPAN: usize = 12;

pub struct Template {
    /// The segments of a pattern, but for a parameter that spans some.
    segments: Vec<String>,
    span: Option<Span>,
    /// Whether the patterns match more than the path does.
    pub is_widened: bool,
    /// The parameters that stand for several segments, which no pattern can bind by name. Each has the segment before
    /// it, since a condition on `user_id` reads the `{id}` after `user`.
    pub unbound: Vec<(String, String)>,
}

/// A parameter of any number of segments.
struct Span {
    /// How many of the template's segments come before it.
    at: usize,
    before: String,
    name: String,
    after: String,
    may_be_empty: bool,
    /// False if it is only a part of the parameter, as in `{name=files/**}`.
    is_whole: bool,
}

impl Template {
    pub fn parse(base: &str, path: &str, parameters: &Parameters) -> Self {
        let whole = format!("{base}/{}", path.split(['?', '#']).next().unwrap_or_default());
        let mut template =
            Self { segments: Vec::new(), span: None, is_widened: path.contains(['?', '#']), unbound: Vec::new() };
        // A slash within braces is part of a parameter.
        let mut depth = 0_usize;
        let segments = whole.split(|c| {
            depth = (depth + usize::from(c == '{')).saturating_sub(usize::from(c == '}'));
            c == '/' && depth == 0
        });
        segments.filter(|segment| !segment.is_empty()).for_each(|segment| template.add(segment, parameters));
        template
    }

    fn add(&mut self, segment: &str, parameters: &Parameters) {
        let parameter = segment.split_once('{').and_then(|(before, rest)| Some((before, rest.split_once('}')?)));
        let Some((before, (inner, after))) = parameter.filter(|(_, (_, after))| !after.contains('{')) else {
            self.is_widened |= segment.contains('*');
            return self.push(segment.into());
        };
        // Right after the version, with no collection before it, Google has the whole name of a resource.
        let is_version =
            |it: &String| it.strip_prefix('v').is_some_and(|it| it.starts_with(|c: char| c.is_ascii_digit()));
        let is_resource =
            parameters.is_from_google && self.segments.last().is_some_and(is_version) && !inner.ends_with("Id");
        let (name, form) = form_of(inner, is_resource, parameters);
        if form != "*" {
            self.is_widened |= !is_name(name);
            let previous = self.segments.last().filter(|previous| !previous.contains(['{', '*']));
            self.unbound.push((previous.map_or("*", String::as_str).into(), name.into()));
        }
        let pieces: Vec<&str> = form.split('/').collect();
        for (at, piece) in pieces.iter().enumerate() {
            let (before, after) = (if at == 0 { before } else { "" }, if at + 1 == pieces.len() { after } else { "" });
            match *piece {
                "**" | "+" if self.span.is_none() => {
                    let (before, name, after) = (before.into(), name.into(), after.into());
                    let (may_be_empty, is_whole) = (*piece == "**", pieces.len() == 1);
                    self.span = Some(Span { at: self.segments.len(), before, name, after, may_be_empty, is_whole });
                }
                "**" | "+" => {
                    // One span from the first to this one takes all of the path's requests, and others too.
                    self.is_widened = true;
                    if let Some(span) = &mut self.span {
                        self.segments.truncate(span.at);
                        (span.after, span.is_whole) = (after.into(), false);
                    }
                }
                "*" => self.push(one_segment(before, (pieces.len() == 1).then_some(name), after)),
                literal => self.push([before, literal, after].concat()),
            }
        }
    }

    /// Text that is no segment of a pattern becomes the narrowest that takes its requests.
    fn push(&mut self, segment: String) {
        let parses = |text: &str| Segment::parse_pattern(&format!("/{text}")).is_ok_and(|all| all.len() == 1);
        if parses(&segment) || matches!(&*segment, "." | "..") {
            return self.segments.push(segment);
        }
        self.is_widened = true;
        let outer = segment.split_once('{').zip(segment.rsplit_once('}'));
        let outer = outer.map(|((before, _), (_, after))| one_segment(before, None, after));
        self.segments.push(outer.filter(|outer| parses(outer)).unwrap_or("*".into()));
    }

    pub fn has_parameter(&self) -> bool {
        self.span.is_some() || !self.unbound.is_empty() || self.segments.iter().any(|it| it.contains(['{', '*']))
    }

    /// Whether it has a parameter that spans segments with something around it or after it.
    pub fn needs_each_length(&self) -> bool {
        self.span
            .as_ref()
            .is_some_and(|it| it.at < self.segments.len() || !(it.before.is_empty() && it.after.is_empty()))
    }

    pub fn has_span(&self) -> bool {
        self.span.is_some()
    }

    /// The parameter at the path's end that `{*name}` can stand for.
    pub fn rest(&self) -> Option<&str> {
        self.span
            .as_ref()
            .filter(|it| it.is_whole && !self.needs_each_length())
            .map(|it| &*it.name)
            .filter(|name| is_name(name))
    }

    /// A bare name can be met in the query, so beside one the path's own value is made a condition too.
    pub fn require_named_rest(&self, access: &mut Object) {
        let conditions = access.get_mut(CONDITION).and_then(Value::as_object_mut);
        if let Some((conditions, rest)) = conditions.zip(self.rest()).filter(|(it, rest)| it.contains_key(*rest)) {
            conditions.entry(format!("path.{rest}")).or_insert("required".into());
        }
    }

    /// With `names_rest`, the pattern matches the path without its last parameter too.
    pub fn patterns(&self, each_length: bool, names_rest: bool) -> Vec<String> {
        let Some(Span { at, before, name, after, may_be_empty, .. }) = &self.span else {
            return vec![format!("/{}", self.segments.join("/"))];
        };
        let with = |span: Vec<String>| {
            format!("/{}", [&self.segments[..*at], &span, &self.segments[*at..]].concat().join("/"))
        };
        if !each_length {
            let is_named = self.rest().is_some() && (names_rest || *may_be_empty);
            let rest = if is_named {
                format!("{{*{name}}}")
            } else if *may_be_empty {
                "**".into()
            } else {
                "*/**".into()
            };
            return vec![with(vec![rest])];
        }
        let shortest = usize::from(!(*may_be_empty && before.is_empty() && after.is_empty()));
        let of_length = |length: usize| {
            let segment =
                |at| one_segment(if at == 0 { before } else { "" }, None, if at + 1 == length { after } else { "" });
            with((0..length).map(segment).collect())
        };
        (shortest..=MAX_SPAN).map(of_length).collect()
    }
}

fn is_name(name: &str) -> bool {
    Segment::parse_pattern(&format!("/{{*{name}}}")).is_ok()
}

/// A parameter with text around it needs a name, and `_` is one that no condition reads.
fn one_segment(before: &str, name: Option<&str>, after: &str) -> String {
    match name {
        None if before.is_empty() && after.is_empty() => "*".into(),
        _ => format!("{before}{{{}}}{after}", name.unwrap_or("_")),
    }
}

/// A parameter's name, and its segments: literals, `*`, `**` for any number, and `+` for at least one.
fn form_of<'t>(inner: &'t str, is_resource: bool, parameters: &Parameters) -> (&'t str, String) {
    if let Some((name, form)) = inner.split_once('=') {
        return (name, form.into());
    }
    let marked = inner.strip_prefix(['+', '*']).or(inner.strip_suffix(['+', '*'])).or(inner.strip_suffix(":path"));
    // The `+` of `{id:[0-9]+}` is no mark. Such an operation is closed, at every length if it could match a slash.
    let marked =
        marked.filter(|name| is_name(name)).or([".+", ".*", "/"].iter().any(|it| inner.contains(it)).then_some(inner));
    let name = marked.unwrap_or(inner);
    let declared = parameters.in_path(name).or(parameters.in_path(inner));
    let is_flagged = |key| declared.and_then(|it| it.get(key)) == Some(&Value::Bool(true));
    let spans = is_resource
        || marked.is_some()
        || ["allowReserved", "x-ms-skip-url-encoding", "x-multi-segment"].into_iter().any(is_flagged);
    let by_pattern = declared.and_then(form_of_pattern).filter(|form| spans || form.contains('/'));
    (name, by_pattern.unwrap_or_else(|| if spans { "+" } else { "*" }.into()))
}

/// For a regular expression such as `^projects/[^/]+/keys/[^/]+$`, as Google's APIs describe a resource's name.
fn form_of_pattern(parameter: &Object) -> Option<String> {
    let pattern = parameter.get("schema").map_or(parameter.get("pattern"), |schema| schema.get("pattern"))?.as_str()?;
    let plain = pattern.strip_prefix('^')?.strip_suffix('$')?.replace("\\/", "/").replace("[^/]+", "*");
    let pieces = plain.split('/').map(|piece| match piece {
        ".*" | ".+" => Some("+"),
        _ => (piece == "*"
            || !piece.is_empty() && piece.bytes().all(|it| it.is_ascii_alphanumeric() || b"-_".contains(&it)))
        .then_some(piece),
    });
    Some(pieces.collect::<Option<Vec<_>>>()?.join("/"))
}
