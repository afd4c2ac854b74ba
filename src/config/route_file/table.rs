//! Declares the fields of an object once, for both the parser and the JSON Schema.

use serde_json::Value;

use super::kinds::{Defaulted, Kind, Scalar};
use super::reader::{Node, Reader};
use super::schema;

/// Declares an object of the route file, as `member: Kind = declaration`, in the order that the
/// schema and messages list its fields. The functions in `kinds` make declarations, and objects
/// share one by naming a constant.
///
/// The parser reaches a field only as a member of the struct, and a member that it never reads
/// is a compile error.
macro_rules! table {
    ($(#[$attribute:meta])* $visibility:vis struct $table:ident {
        $($member:ident: $kind:ty = $declaration:expr,)+
    }) => {
        $(#[$attribute])*
        #[deny(dead_code)]
        $visibility struct $table<'n> {
            $($visibility $member: $crate::config::route_file::table::Field<'n, $kind>,)+
        }

        const _: () = {
            use $crate::config::route_file::{reader::Node, table::{Field, Property, Table}};

            impl<'n> Table<'n> for $table<'n> {
                const NAMES: &'static [&'static str] = &[$($declaration.name),+];
                const REQUIRED: &'static [bool] = &[$($declaration.is_required),+];

                fn bind(find: impl Fn(&str) -> Option<&'n Node<'n>>) -> Self {
                    Self { $($member: Field::bind(&const { $declaration }, &find),)+ }
                }

                fn properties() -> Vec<Property> {
                    vec![$($declaration.property()),+]
                }
            }
        };
    };
}
pub(super) use table;

/// A field's name and its schema.
pub type Property = (&'static str, Value);

/// The fields of one object, each with its value in the file. `table!` implements it.
pub trait Table<'n>: Sized {
    const NAMES: &'static [&'static str];
    /// For each of `NAMES`, whether the object must have it.
    const REQUIRED: &'static [bool];

    fn bind(find: impl Fn(&str) -> Option<&'n Node<'n>>) -> Self;

    fn properties() -> Vec<Property>;

    /// Reports unknown, repeated and missing fields. Messages call the object `what`.
    fn read(reader: &mut Reader, node: &'n Node<'n>, what: &str) -> Option<Self> {
        let fields = reader.fields(node, what, Self::NAMES)?;
        for name in Self::required_names() {
            reader.required(node, fields, name);
        }
        Some(Self::bind(|name| fields.get(name)))
    }

    /// The object with every field omitted.
    fn empty() -> Self {
        Self::bind(|_| None)
    }

    fn required_names() -> impl Iterator<Item = &'static str> {
        Self::NAMES.iter().zip(Self::REQUIRED).filter_map(|(name, required)| required.then_some(*name))
    }

    fn schema() -> Value {
        schema::object(Self::properties(), Self::required_names())
    }
}

/// All that is known of a field before a file is read.
#[derive(Clone, Copy)]
pub struct Declaration<K> {
    pub name: &'static str,
    pub is_required: bool,
    /// For operators: editors show it.
    description: &'static str,
    label: Option<&'static str>,
    kind: K,
}

impl<K: Kind> Declaration<K> {
    pub const fn new(name: &'static str, description: &'static str, kind: K) -> Self {
        Self { name, is_required: false, description, label: None, kind }
    }

    pub const fn required(self) -> Self {
        Self { is_required: true, ..self }
    }

    /// What messages call the value, in place of the field's name.
    pub const fn called(self, label: &'static str) -> Self {
        Self { label: Some(label), ..self }
    }

    pub fn property(&self) -> Property {
        (self.name, self.kind.schema(self.description))
    }
}

impl<K: Scalar<Value: Copy>> Declaration<K> {
    /// Gives the field a value for when it is omitted.
    pub const fn or(self, default: K::Value) -> Declaration<Defaulted<K>> {
        let Self { name, is_required, description, label, kind } = self;
        Declaration { name, is_required, description, label, kind: Defaulted { kind, default } }
    }
}

/// A declared field of one object in the file.
#[derive(Clone, Copy)]
pub struct Field<'n, K: 'static> {
    declaration: &'static Declaration<K>,
    /// `None` when the field is omitted.
    pub node: Option<&'n Node<'n>>,
}

impl<'n, K> Field<'n, K> {
    pub fn bind(declaration: &'static Declaration<K>, find: impl Fn(&str) -> Option<&'n Node<'n>>) -> Self {
        Self { declaration, node: find(declaration.name) }
    }

    pub fn name(&self) -> &'static str {
        self.declaration.name
    }

    /// What messages call the value.
    pub fn label(&self) -> String {
        self.declaration.label.map_or_else(|| format!("`{}`", self.name()), String::from)
    }

    /// For a field that only some objects of its table must have.
    pub fn require(&self, reader: &mut Reader, object: &Node) {
        if self.node.is_none() {
            reader.missing(object, self.name());
        }
    }
}

impl<K: Scalar> Field<'_, K> {
    /// `None` when the field is omitted, or was reported as wrong.
    pub fn read(&self, reader: &mut Reader) -> Option<K::Value> {
        self.declaration.kind.read(reader, self.node?, &self.label())
    }
}

impl<K: Scalar<Value: Copy>> Field<'_, Defaulted<K>> {
    /// The default when the field is omitted, or was reported as wrong.
    pub fn read(&self, reader: &mut Reader) -> K::Value {
        let Defaulted { kind, default } = &self.declaration.kind;
        self.node.and_then(|node| kind.read(reader, node, &self.label())).unwrap_or(*default)
    }
}
