//! JSON text that counts the validator's steps through it, so that work on a hostile document can be cut short.

use std::borrow::Cow;

use jsonschema::JsonType;
use jsonschema::json::{Array, Json, JsonText, JsonTextNode, Node, NodeIdentity, Object};
use jsonschema_value::LazyInstance;
use serde_json::Value;

use super::budget::{spend, spend_error};

/// Reading this much of a string counts as one step.
const BYTES_A_STEP: usize = 64;

pub struct CountedText;

/// A value, an object, a list, or an iterator over one of those two.
#[derive(Clone, Copy)]
pub struct Counted<T>(pub T);

pub struct CountedMembers<'a>(<TextObject<'a> as Object<'a, JsonText>>::MembersIter);

type CountedNode<'a> = Counted<JsonTextNode<'a>>;
type TextObject<'a> = <JsonTextNode<'a> as Node<'a, JsonText>>::Object;
type TextArray<'a> = <JsonTextNode<'a> as Node<'a, JsonText>>::Array;

impl Json for CountedText {
    type Node<'a> = CountedNode<'a>;
    type PreparedKey = <JsonText as Json>::PreparedKey;
    type StringBuffer = <JsonText as Json>::StringBuffer;

    const KEYS_PER_LOOKUP: usize = JsonText::KEYS_PER_LOOKUP;
    const MEMBERS_PER_PROPERTY: usize = JsonText::MEMBERS_PER_PROPERTY;
    const ACYCLIC: bool = JsonText::ACYCLIC;

    fn prepare_key(key: &str) -> Self::PreparedKey {
        JsonText::prepare_key(key)
    }

    fn with_string_node<T>(buffer: &mut Self::StringBuffer, text: &str, f: impl FnOnce(Self::Node<'_>) -> T) -> T {
        JsonText::with_string_node(buffer, text, |node| f(Counted(node)))
    }
}

impl<'a> Node<'a, CountedText> for CountedNode<'a> {
    type Object = Counted<TextObject<'a>>;
    type Array = Counted<TextArray<'a>>;
    type Number = serde_json::Number;

    fn as_object(&self) -> Option<Self::Object> {
        self.0.as_object().map(Counted)
    }

    fn as_array(&self) -> Option<Self::Array> {
        self.0.as_array().map(Counted)
    }

    fn as_string(&self) -> Option<Cow<'a, str>> {
        self.0.as_string().inspect(|text| _ = spend(text.len() / BYTES_A_STEP))
    }

    fn as_number(&self) -> Option<Self::Number> {
        self.0.as_number()
    }

    fn as_boolean(&self) -> Option<bool> {
        self.0.as_boolean()
    }

    fn is_null(&self) -> bool {
        self.0.is_null()
    }

    fn is_number(&self) -> bool {
        self.0.is_number()
    }

    fn json_type(&self) -> JsonType {
        self.0.json_type()
    }

    fn is_string(&self) -> bool {
        self.0.is_string()
    }

    fn string_length(&self) -> Option<u64> {
        self.0.string_length().inspect(|length| _ = spend(*length as usize / BYTES_A_STEP))
    }

    fn equals_value(&self, expected: &Value) -> bool {
        self.0.equals_value(expected)
    }

    fn to_value(&self) -> Cow<'a, Value> {
        self.0.to_value()
    }

    /// Is asked for each error. In place of a copy of the value, which no message shows, it says whether the error is true.
    fn lazy_value(&self) -> LazyInstance<'a> {
        LazyInstance::Ready(Cow::Owned(spend_error().into()))
    }

    fn identity(&self) -> Option<NodeIdentity> {
        self.0.identity()
    }
}

impl<'a> Object<'a, CountedText> for Counted<TextObject<'a>> {
    type Node = CountedNode<'a>;
    type MemberName = Cow<'a, str>;
    type MembersIter = CountedMembers<'a>;

    fn len(&self) -> usize {
        self.0.len()
    }

    fn get(&self, key: &String) -> Option<Self::Node> {
        spend(1 + self.len() / BYTES_A_STEP).then(|| self.0.get(key).map(Counted))?
    }

    fn members(&self) -> Self::MembersIter {
        CountedMembers(self.0.members())
    }
}

impl<'a> Array<'a, CountedText> for Counted<TextArray<'a>> {
    type Node = CountedNode<'a>;
    type ElementsIter = Counted<<TextArray<'a> as Array<'a, JsonText>>::ElementsIter>;

    fn len(&self) -> usize {
        self.0.len()
    }

    fn elements(&self) -> Self::ElementsIter {
        Counted(self.0.elements())
    }

    fn is_unique(&self) -> bool {
        !spend(self.len()) || self.0.is_unique()
    }
}

impl<'a> Iterator for CountedMembers<'a> {
    type Item = (Cow<'a, str>, CountedNode<'a>);

    fn next(&mut self) -> Option<Self::Item> {
        let (name, value) = self.0.next()?;
        spend(1 + name.len() / BYTES_A_STEP).then_some((name, Counted(value)))
    }
}

impl<'a, I: Iterator<Item = JsonTextNode<'a>>> Iterator for Counted<I> {
    type Item = CountedNode<'a>;

    fn next(&mut self) -> Option<Self::Item> {
        spend(1).then(|| self.0.next().map(Counted))?
    }
}
