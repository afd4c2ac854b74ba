//! The kinds of warning. Their names are what `check --allow` takes, so they never change.

use std::fmt;

use clap::ValueEnum;
use serde::Serialize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum WarningKind {
    WayIn,
    WaysInUnchecked,
    WriteWithoutPermission,
    PublicWriteWithoutLimit,
    CostExceedsBurst,
    AngleParameter,
    LiteralParameter,
    ReservedPath,
    CombiningAccent,
    NothingStripped,
    UnboundName,
    ImpossibleCondition,
    ScopeContains,
    PointlessAlternative,
    NoAddressAdmitted,
    HostBits,
    LiteralPlaceholder,
    EmptyPlaceholder,
    ResponsePlaceholder,
    UnfilledVariable,
    VariableSetTwice,
    EnvelopedStandardReply,
    CacheSharedByEveryone,
    UnreachableRoutingRule,
    UnusedBackend,
    UnusedIssuer,
    UnusedAuthorizer,
    AnyActiveToken,
    NoRules,
}

impl fmt::Display for WarningKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_possible_value().map_or(Ok(()), |value| f.write_str(value.get_name()))
    }
}
