//! `api-gateway tenants`.

use serde_json::json;

use super::{
    ManageError, Output,
    regions::{Common, TierSource},
    table,
};
use crate::provision::tenants::{self, TenantReport};

pub const EXAMPLES: &str = "\
Examples:
  api-gateway tenants set acme --tier enterprise
  api-gateway tenants show acme --json --redis-url redis://eu:6379 --redis-url redis://us:6379";

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    pub common: Common,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Give a tenant a tier's limits, on every instance at once
    Set {
        /// The tenant's id
        tenant: String,
        /// free, paid, enterprise, or a tier of the route file
        #[arg(long)]
        tier: String,
        #[command(flatten)]
        tiers: TierSource,
    },
    /// Show a tenant's limits and use, in each region
    #[command(alias = "get")]
    Show {
        /// The tenant's id
        tenant: String,
    },
}

pub async fn run(Args { action, common }: Args) -> Result<Output, ManageError> {
    let regions = common.connect().await?;
    let reports = match action {
        Action::Set { tenant, tier, tiers } => {
            tenants::set_tier(&regions.stores, &tiers.load(&regions).await?, &tenant, &tier).await?
        }
        Action::Show { tenant } => tenants::describe(&regions.stores, &tenant).await?,
    };
    let (texts, objects): (Vec<_>, Vec<_>) = (regions.names.iter().zip(&reports))
        .map(|(region, report)| {
            let mut object = json!(report);
            object["region"] = json!(region);
            (text(region, report), object)
        })
        .unzip();
    Ok(Output { text: texts.join("\n\n"), json: objects.into() })
}

fn text(region: &str, report: &TenantReport) -> String {
    let or_by_key = |value: Option<String>| value.unwrap_or_else(|| "each key's own".into());
    let quota = |quota: Option<i64>| quota.map(|quota| if quota < 0 { "unlimited".into() } else { quota.to_string() });
    table(&[
        ("region", region.into()),
        ("tenant", report.tenant_id.clone()),
        ("tier", or_by_key(report.tier.clone())),
        ("rate_per_sec", or_by_key(report.rate_per_sec.as_ref().map(ToString::to_string))),
        ("burst", or_by_key(report.burst.map(|burst| burst.to_string()))),
        ("daily_quota", or_by_key(quota(report.daily_quota))),
        ("monthly_quota", or_by_key(quota(report.monthly_quota))),
        ("used_today", format!("{} ({} UTC)", report.used_today, report.date)),
        ("used_this_month", report.used_this_month.map_or("unknown".into(), |used| used.to_string())),
    ])
}
