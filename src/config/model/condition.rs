//! One entry of `x-condition`, with its names resolved against the rule's pattern.

use http::HeaderName;

use super::names::is_same_name;
use super::path_binding::{PathBinding, PathPart, parts_named, parts_of_parameter};
use super::pattern::Segment;

#[derive(Clone, Debug, PartialEq)]
pub struct Condition {
    /// The field as the file spells it.
    pub name: String,
    /// What is expected, as the file spells it.
    pub written: serde_json::Value,
    pub field: Field,
    /// All must hold.
    pub tests: Vec<Test>,
    /// The field may be absent or `null`.
    pub is_optional: bool,
}

/// Where a value is read from.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Field {
    Verified(Verified),
    Path(Vec<PathPart>),
    Query(String),
    Header(HeaderName),
    Body(String),
    Claim(String),
    /// A bare name: the path, the query and the top of the body.
    Anywhere {
        name: String,
        path: PathBinding,
    },
}

/// What authentication established.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Verified {
    UserId,
    TenantId,
    LoginMethod,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Test {
    Required,
    Compare(Comparison, Operand),
    /// A placeholder among these may stand for a list.
    In(Vec<Operand>),
    /// `$has`; its placeholders, and those of `$has_any`, may stand for lists too.
    HasAll(Vec<Operand>),
    HasAny(Vec<Operand>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Comparison {
    Equal,
    NotEqual,
    Contains,
    AtLeast,
    AtMost,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Operand {
    /// Also `true` and `false`.
    Text(String),
    /// As written, so that no digit is lost.
    Number(String),
    Placeholder(Field),
}

impl Condition {
    /// The field, then the field of each placeholder.
    pub fn fields(&self) -> impl Iterator<Item = &Field> {
        let placeholders = self.tests.iter().flat_map(Test::operands).filter_map(|operand| match operand {
            Operand::Placeholder(field) => Some(field),
            _ => None,
        });
        std::iter::once(&self.field).chain(placeholders)
    }

    /// What stands in each placeholder, in the order of [`Self::fields`].
    pub fn placeholder_names(&self) -> Vec<&str> {
        fn find<'w>(written: &'w serde_json::Value, names: &mut Vec<&'w str>) {
            match written {
                serde_json::Value::Array(items) => items.iter().for_each(|item| find(item, names)),
                serde_json::Value::Object(tests) => tests.values().for_each(|operand| find(operand, names)),
                other => {
                    names.extend(other.as_str().and_then(|it| it.strip_prefix("{{")?.strip_suffix("}}")).map(str::trim))
                }
            }
        }
        let mut names = Vec::new();
        find(&self.written, &mut names);
        names
    }

    /// The field of each placeholder.
    pub fn placeholders_mut(&mut self) -> impl Iterator<Item = &mut Field> {
        let operands = self.tests.iter_mut().flat_map(|test| match test {
            Test::Required => &mut [],
            Test::Compare(_, operand) => std::slice::from_mut(operand),
            Test::In(operands) | Test::HasAll(operands) | Test::HasAny(operands) => operands,
        });
        operands.filter_map(|operand| if let Operand::Placeholder(field) = operand { Some(field) } else { None })
    }

    pub fn reads_body(&self) -> bool {
        self.fields().any(|field| field.name_in_body().is_some())
    }
}

impl Test {
    pub fn operands(&self) -> &[Operand] {
        match self {
            Self::Required => &[],
            Self::Compare(_, operand) => std::slice::from_ref(operand),
            Self::In(operands) | Self::HasAll(operands) | Self::HasAny(operands) => operands,
        }
    }
}

impl Operand {
    /// `None` for a placeholder.
    pub fn literal(&self) -> Option<&str> {
        match self {
            Self::Text(text) | Self::Number(text) => Some(text),
            Self::Placeholder(_) => None,
        }
    }
}

impl Verified {
    /// The value that backends receive in the header `name`, given in lower case.
    pub fn in_header(name: &str) -> Option<Self> {
        match name {
            "x-user-id" => Some(Self::UserId),
            "x-tenant-id" => Some(Self::TenantId),
            "x-login-method" => Some(Self::LoginMethod),
            _ => None,
        }
    }
}

/// Why a field's name, or a placeholder, cannot be read.
#[derive(Debug, thiserror::Error)]
pub enum FieldError {
    #[error("`{0}` is not a field name")]
    NotAName(String),
    #[error("unknown place `{0}`: a field with a dot starts with `path`, `query`, `header`, `body` or `claim`")]
    UnknownPlace(String),
    #[error("`{written}` would be read from the request; did you mean `{{{{{meant}}}}}`?")]
    NearlyVerified { written: String, meant: &'static str },
    #[error("`{0}` is not a header name")]
    NotAHeader(String),
}

impl Field {
    /// Reads a key of `x-condition`.
    pub fn parse(text: &str, segments: &[Segment]) -> Result<Self, FieldError> {
        if text.split('.').any(str::is_empty)
            || text.trim() != text
            || text.contains(['{', '}'])
            || text.starts_with('$')
        {
            return Err(FieldError::NotAName(text.into()));
        }
        match text.split_once('.') {
            None if text == "login_method" => Ok(Self::Verified(Verified::LoginMethod)),
            None => Ok(Self::Anywhere { name: text.into(), path: PathBinding::new(segments, text) }),
            Some(("path", name)) => Ok(Self::Path(parts_named(segments, name))),
            Some(("query", name)) => Ok(Self::Query(name.into())),
            Some(("header", name)) => header_name(name).map(Self::Header),
            Some(("body", name)) => Ok(Self::Body(name.into())),
            Some(("claim", name)) => Ok(Self::Claim(name.into())),
            Some((place, _)) => Err(FieldError::UnknownPlace(place.into())),
        }
    }

    /// Reads what stands between `{{` and `}}`.
    pub fn parse_placeholder(text: &str, segments: &[Segment]) -> Result<Self, FieldError> {
        let lower = text.to_ascii_lowercase();
        if let Some(verified) = Verified::in_header(&lower) {
            return Ok(Self::Verified(verified));
        }
        // A slip in one of these would hand the choice of value to the client.
        for verified in ["X-User-ID", "X-Tenant-ID", "X-Login-Method"] {
            if is_same_name(text, verified) {
                return Err(FieldError::NearlyVerified { written: text.into(), meant: verified });
            }
        }
        if lower.starts_with("x-") {
            return header_name(text).map(Self::Header);
        }
        Ok(match Self::parse(text, segments)? {
            Self::Anywhere { name, .. } => {
                let candidates = [parts_named(segments, &name), parts_of_parameter(segments, &name)];
                candidates.into_iter().find(|parts| !parts.is_empty()).map_or(Self::Body(name), Self::Path)
            }
            field => field,
        })
    }

    /// The parts that this field reads in every path of its pattern that has them.
    pub fn parts(&self) -> &[PathPart] {
        match self {
            Self::Path(parts) | Self::Anywhere { path: PathBinding { parts, .. }, .. } => parts,
            _ => &[],
        }
    }

    pub fn may_read_path(&self) -> bool {
        matches!(self, Self::Path(_) | Self::Anywhere { .. })
    }

    /// The name that this field has in a body, if it is read from there.
    pub fn name_in_body(&self) -> Option<&str> {
        match self {
            Self::Body(name) | Self::Anywhere { name, .. } => Some(name),
            _ => None,
        }
    }

    /// Whether this is the bare name `tenant_id`, which a request may leave to the caller's own.
    pub fn is_tenant(&self) -> bool {
        matches!(self, Self::Anywhere { name, .. } if name == "tenant_id")
    }

    /// What authentication established, if this field stands for that.
    pub fn verified(&self) -> Option<Verified> {
        match self {
            Self::Verified(which) => Some(*which),
            Self::Header(name) => Verified::in_header(name.as_str()),
            _ => None,
        }
    }

    /// Whether this is the token's login method, which may be a list of them.
    pub fn is_login_method(&self) -> bool {
        self.verified() == Some(Verified::LoginMethod) || matches!(self, Self::Claim(name) if name == "login_method")
    }

    /// Whether this is `header.X-Permissions`, which stands for the caller's permissions.
    pub fn is_permissions(&self) -> bool {
        matches!(self, Self::Header(name) if name == "x-permissions")
    }
}

fn header_name(name: &str) -> Result<HeaderName, FieldError> {
    name.parse().map_err(|_| FieldError::NotAHeader(name.into()))
}
