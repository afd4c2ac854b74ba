//! Requirements that admit more, or fewer, than they seem to.

use std::net::Ipv4Addr;

use http::Method;
use ipnet::IpNet;

use super::{Suspicion, WarningKind, conditions};
use crate::config::model::{AddressList, AnyOf, Field, Requirement, Requirements, Rule};

pub fn about(rule: &Rule) -> Vec<Suspicion> {
    let mut found = Vec::from_iter(about_writes(rule));
    let admits_nobody = rule.requirements.admits_no_address();
    if admits_nobody {
        let message = "`allow_ips` and `deny_ips` leave no address, so this rule admits nobody";
        found.push((WarningKind::NoAddressAdmitted, message.into()));
    }
    for requirement in rule.requirements.flattened() {
        match requirement {
            Requirement::Address(list) => found.extend(list.written.iter().filter_map(|range| about_range(range))),
            Requirement::Condition(condition) => found.extend(conditions::about(rule, condition)),
            Requirement::AnyOf(members) if !admits_nobody => found.extend(about_members(rule, members)),
            Requirement::AnyOf(_)
            | Requirement::Authorization(_)
            | Requirement::Credential(_)
            | Requirement::Issuers(_)
            | Requirement::Permission(_) => {}
        }
    }
    found
}

fn about_writes(rule: &Rule) -> Option<Suspicion> {
    let writes = rule.methods.as_ref().is_none_or(|methods| !methods.iter().all(Method::is_safe));
    if !writes || limits_callers(&rule.requirements) {
        return None;
    }
    if !rule.requirements.credentials().admits_anonymous() {
        let message = "a write method with no permission; add `x-required-permission`";
        return Some((WarningKind::WriteWithoutPermission, message.into()));
    }
    let message = "a public write with no rate limit; add `rate_limit`";
    rule.rate_limits.iter().all(|limit| limit.shadow).then(|| (WarningKind::PublicWriteWithoutLimit, message.into()))
}

/// Whether someone chose who may call. Beside such a member, one for "the user themselves" is a choice too.
fn limits_callers(requirements: &Requirements) -> bool {
    let reads_caller = |member: &Requirements| {
        member.fields().iter().any(|field| matches!(field, Field::Verified(_) | Field::Claim(_)))
    };
    requirements.0.iter().any(|requirement| match requirement {
        Requirement::Permission(_) | Requirement::Authorization(_) => true,
        Requirement::Condition(condition) => condition.field.is_permissions(),
        Requirement::Address(list) => list.allows && !spans_ipv4(list),
        Requirement::AnyOf(AnyOf(members)) => {
            members.iter().any(limits_callers) && members.iter().all(|it| limits_callers(it) || reads_caller(it))
        }
        Requirement::Credential(_) | Requirement::Issuers(_) => false,
    })
}

fn spans_ipv4(list: &AddressList) -> bool {
    [Ipv4Addr::UNSPECIFIED, Ipv4Addr::BROADCAST].into_iter().all(|ip| list.addresses.contains(ip.into()))
}

fn about_range(written: &str) -> Option<Suspicion> {
    let range = written.parse::<IpNet>().ok().filter(|range| *range != range.trunc())?;
    let (all, one) = (range.trunc(), range.addr());
    let message = format!("`{written}` has host bits set, and stands for all of {all}; write that, or {one} alone");
    Some((WarningKind::HostBits, message))
}

fn about_members(rule: &Rule, AnyOf(members): &AnyOf) -> Vec<Suspicion> {
    let own = rule.requirements.0.iter().filter(|requirement| !matches!(requirement, Requirement::AnyOf(_)));
    let own = Requirements(own.cloned().collect());
    let ways: Vec<_> = members.iter().map(|member| Requirements([&own.0[..], &member.0].concat())).collect();
    let pointless =
        |at: usize, why: &str| (WarningKind::PointlessAlternative, format!("member {} of `any_of` {why}", at + 1));
    if let Some(at) = ways.iter().position(|way| own.implies(way)) {
        return vec![pointless(at, "asks for nothing that the rule does not, so `any_of` always holds")];
    }
    let found = ways.iter().enumerate().filter_map(|(at, way)| {
        if way.admits_no_address() {
            return Some(pointless(at, "never holds, as the rule's own lists refuse its addresses"));
        }
        // Of two that are alike, the later is the pointless one.
        let is_wider = |(other, wider): (usize, &Requirements)| {
            other != at && way.implies(wider) && (other < at || !wider.implies(way))
        };
        let wider = ways.iter().enumerate().position(is_wider)?;
        Some(pointless(at, &format!("adds nothing, as member {} admits all that it does", wider + 1)))
    });
    found.collect()
}
