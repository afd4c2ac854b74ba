//! Writes a small document that a schema is likely to allow. Only the validator tells whether it does.

use regex_syntax::hir::{Class, Hir, HirKind};
use serde_json::{Map, Value, json};

use super::keywords::one_or_more;
use super::places::{Named, Place};

/// The most schemas that are visited for one document. It also ends a schema that requires itself.
const MAX_STEPS: usize = 200;
/// The most characters in a text, and the most items in a list.
const MAX_LENGTH: u64 = 1024;

pub fn of(root: &Value, named: &Named) -> Value {
    Writer { named, steps_left: MAX_STEPS }.value(vec![Place::root(root)], 0)
}

struct Writer<'n, 's> {
    named: &'n Named<'s>,
    steps_left: usize,
}

/// Schemas that all apply to one value.
struct Together<'s>(Vec<Place<'s>>);

impl<'s> Together<'s> {
    fn all(&self, keyword: &'static str) -> impl Iterator<Item = &'s Value> {
        self.0.iter().filter_map(move |place| place.schema.get(keyword))
    }

    fn numbers(&self, keyword: &'static str) -> impl Iterator<Item = f64> {
        self.all(keyword).filter_map(Value::as_f64)
    }

    fn least_length(&self, keyword: &'static str) -> usize {
        self.all(keyword).filter_map(Value::as_u64).max().unwrap_or(0).min(MAX_LENGTH) as usize
    }
}

impl<'s> Writer<'_, 's> {
    /// `nth` tells the items of a list apart.
    fn value(&mut self, mut pending: Vec<Place<'s>>, nth: usize) -> Value {
        let mut schemas = Together(Vec::new());
        while let Some(place) = pending.pop().filter(|_| self.steps_left > 0) {
            self.steps_left -= 1;
            let branches = [place.under(&["anyOf"]).next(), place.under(&["oneOf"]).next()];
            pending.extend(branches.into_iter().flatten().chain(place.under(&["allOf"])));
            // A value that meets `if` and `then` needs nothing of `else`.
            pending.extend(place.under(&["if", "then"]));
            pending.extend(place.referred("$ref", self.named));
            schemas.0.push(place);
        }
        let listed = ["enum", "examples"].into_iter().flat_map(|keyword| schemas.all(keyword));
        let listed = listed.filter_map(|list| list.get(nth).or(list.get(0)));
        if let Some(given) = schemas.all("const").chain(listed).next() {
            return given.clone();
        }
        let has = |keywords: &[&'static str]| keywords.iter().any(|keyword| schemas.all(keyword).next().is_some());
        match schemas.all("type").flat_map(one_or_more).find_map(Value::as_str) {
            Some("null") => Value::Null,
            Some("boolean") => nth.is_multiple_of(2).into(),
            Some("integer" | "number") => number(&schemas, nth),
            None if has(&["minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum"]) => number(&schemas, nth),
            Some("string") => text(&schemas, nth).into(),
            None if has(&["pattern", "minLength"]) => text(&schemas, nth).into(),
            Some("array") => self.list(&schemas),
            _ => self.object(&schemas),
        }
    }

    fn object(&mut self, schemas: &Together<'s>) -> Value {
        let properties: Vec<_> = schemas.0.iter().flat_map(|place| place.by_name("properties")).collect();
        let required = schemas.all("required").flat_map(one_or_more).filter_map(Value::as_str);
        let mut names: Vec<String> = required.take(MAX_STEPS).map(String::from).collect();
        let least = schemas.least_length("minProperties").min(MAX_STEPS);
        let spare = properties.iter().map(|(name, _)| (*name).clone()).chain((1..).map(|number| format!("a{number}")));
        let spare: Vec<_> =
            spare.filter(|name| !names.contains(name)).take(least.saturating_sub(names.len())).collect();
        names.extend(spare);
        let dependents =
            schemas.all("dependentRequired").flat_map(|by_name| names.iter().filter_map(|it| by_name.get(it)));
        let dependents: Vec<_> = dependents.flat_map(one_or_more).filter_map(Value::as_str).take(MAX_STEPS).collect();
        let mut object = Map::new();
        for name in names.iter().map(String::as_str).chain(dependents) {
            let mut own: Vec<_> = properties.iter().filter(|(own, _)| *own == name).map(|(_, it)| *it).collect();
            if own.is_empty() {
                own.extend(schemas.0.iter().flat_map(|place| place.under(&["additionalProperties"])));
            }
            object.entry(name).or_insert_with(|| if own.is_empty() { "a".into() } else { self.value(own, 0) });
        }
        object.into()
    }

    fn list(&mut self, schemas: &Together<'s>) -> Value {
        let length = schemas.least_length("minItems").max(schemas.all("contains").count().min(1));
        let of_item = |place: &Place<'s>, nth| {
            let own = place.under(&["prefixItems"]).nth(nth).or_else(|| place.under(&["items"]).next());
            own.into_iter().chain(place.under(&["contains"]))
        };
        (0..length.min(self.steps_left))
            .map(|nth| self.value(schemas.0.iter().flat_map(|it| of_item(it, nth)).collect(), nth))
            .collect()
    }
}

fn number(schemas: &Together, nth: usize) -> Value {
    let step = schemas.numbers("multipleOf").next().unwrap_or(1.0);
    let above = schemas.numbers("exclusiveMinimum").map(|bound| (bound / step).floor() + 1.0);
    let below = schemas.numbers("exclusiveMaximum").map(|bound| (bound / step).ceil() - 1.0);
    let least = schemas.numbers("minimum").map(|bound| (bound / step).ceil()).chain(above).fold(f64::MIN, f64::max);
    let most = schemas.numbers("maximum").map(|bound| (bound / step).floor()).chain(below).fold(f64::MAX, f64::min);
    let bounds = ["minimum", "exclusiveMinimum", "maximum", "exclusiveMaximum"].map(|it| schemas.numbers(it).next());
    let number = match (bounds[0].or(bounds[1]), bounds[2].or(bounds[3])) {
        // No whole number lies between the bounds.
        (Some(low), Some(high)) if least > most => low.midpoint(high),
        _ => step * (least.max(1.0) + nth as f64).min(most),
    };
    if number.fract() == 0.0 { json!(number as i64) } else { json!(number) }
}

fn text(schemas: &Together, nth: usize) -> String {
    let length = schemas.least_length("minLength");
    let Some(pattern) = schemas.all("pattern").find_map(|pattern| regex_syntax::parse(pattern.as_str()?).ok()) else {
        return format!("{:a>length$}", char::from(b'a' + (nth % 26) as u8));
    };
    let with_repeats = |extra: usize| {
        let mut text = String::new();
        write_match(&pattern, &mut { extra }, &mut text);
        text
    };
    with_repeats(length.saturating_sub(with_repeats(0).chars().count()))
}

/// The shortest match, but for `extra` more repeats.
fn write_match(pattern: &Hir, extra: &mut usize, text: &mut String) {
    match pattern.kind() {
        _ if text.len() as u64 > MAX_LENGTH => {}
        HirKind::Literal(literal) => *text += &String::from_utf8_lossy(&literal.0),
        HirKind::Class(Class::Unicode(class)) => {
            let is_in = |c: &char| class.iter().any(|range| (range.start()..=range.end()).contains(c));
            text.extend(['a', '1', 'A'].into_iter().find(is_in).or(class.iter().next().map(|range| range.start())));
        }
        HirKind::Repetition(repeated) => {
            let more = repeated.max.map_or(*extra, |max| (*extra).min((max - repeated.min) as usize));
            *extra -= more;
            // What matches only empty text would repeat without ever reaching the bound on length.
            if repeated.sub.properties().minimum_len() != Some(0) {
                let count = (repeated.min as usize + more).min(MAX_LENGTH as usize);
                (0..count).for_each(|_| write_match(&repeated.sub, extra, text));
            }
        }
        HirKind::Capture(group) => write_match(&group.sub, extra, text),
        HirKind::Concat(parts) => parts.iter().for_each(|part| write_match(part, extra, text)),
        HirKind::Alternation(choices) => choices.iter().take(1).for_each(|first| write_match(first, extra, text)),
        HirKind::Class(Class::Bytes(_)) | HirKind::Empty | HirKind::Look(_) => {}
    }
}
