//! Limits that no request can meet.

use super::{Suspicion, WarningKind};
use crate::config::model::{Rule, Tiers};

pub fn about(rule: &Rule, tiers: &Tiers) -> Vec<Suspicion> {
    let too_small = tiers.0.iter().filter(|(_, tier)| rule.takes_api_keys() && tier.burst < rule.cost);
    let named: Vec<_> = too_small.map(|(name, tier)| format!("`{name}` ({})", tier.burst)).collect();
    if named.is_empty() {
        return Vec::new();
    }
    let message = format!(
        "`cost` {} is more than the burst of {} {}, whose keys always get 429; lower the cost or raise the burst",
        rule.cost,
        if named.len() == 1 { "the tier" } else { "the tiers" },
        named.join(", ")
    );
    vec![(WarningKind::CostExceedsBurst, message)]
}
