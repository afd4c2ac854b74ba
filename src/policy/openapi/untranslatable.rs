//! Why an operation cannot become a rule as it is written.

use serde_json::Value;

use super::requirements::{CONDITION, PERMISSION, SAYS_PUBLIC};
use crate::config::route_file::Problems;

/// The text ends the warning that names the operation.
#[derive(Debug, Clone, thiserror::Error)]
pub enum Untranslatable {
    #[error("the reference {0} is to another file; bundle the spec into one first")]
    ForeignReference(Value),
    #[error("the reference {0} leads nowhere")]
    DanglingReference(Value),
    #[error("its references form a circle")]
    CircularReferences,
    #[error("`{key}` is both beside and behind the reference {reference}")]
    ConflictingReference { key: String, reference: Value },
    #[error("expected an object")]
    NotAnObject,
    #[error("`servers` is not a list")]
    ServersNotAList,
    #[error("a server has no `url`")]
    ServerWithoutUrl,
    #[error("a server's URL is too long")]
    ServerUrlTooLong,
    #[error("a variable in its server's base path has no default")]
    VariableWithoutDefault,
    #[error("`{PERMISSION}` is an empty list")]
    EmptyPermissions,
    #[error("`{CONDITION}`: {0}")]
    Condition(Box<Self>),
    #[error("it has two conditions on `{field}`")]
    TwoConditions { field: String },
    #[error(
        "`{key}` looks like a requirement, but only `security`, `{SAYS_PUBLIC}`, `{PERMISSION}` and `{CONDITION}` are read"
    )]
    UnknownRequirement { key: String },
    #[error("`{SAYS_PUBLIC}` is neither true nor false")]
    PublicNotAFlag,
    #[error("`basePath` is not a plain path")]
    BadBasePath,
    #[error("a scheme's scopes are not a list of names")]
    ScopesNotAList,
    #[error("`security` has more alternatives than a rule takes")]
    TooManyAlternatives,
    #[error("a condition reads `{0}`, which spans segments that no pattern can name together")]
    ConditionOnSpan(String),
    #[error("`security` is not a list")]
    SecurityNotAList,
    #[error("an entry of `security` is not an object")]
    SecurityEntryNotAnObject,
    #[error("the security scheme `{0}` is not defined")]
    UndefinedScheme(String),
    #[error(
        "the security scheme `{0}` is neither a bearer token nor `X-API-Key`; with `--auth jwt`, a token stands in"
    )]
    UnsupportedScheme(String),
    #[error("the gateway checks none of its security schemes")]
    NoSupportedScheme,
    #[error("{}", messages(.0))]
    RefusedByLoader(Problems),
    #[error("no pattern tells it from {0}, whose requirements differ")]
    IndistinctFrom(String),
    #[error("the nearest pattern, `{0}`, matches other paths too")]
    PatternTooWide(String),
}

fn messages(problems: &Problems) -> String {
    problems.list.iter().map(|problem| problem.message.as_str()).collect::<Vec<_>>().join("; ")
}
