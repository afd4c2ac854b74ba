//! `api-gateway usage`.

use serde_json::json;

use super::{ManageError, Output, csv, printable, regions::Common};
use crate::provision::usage::{self, Month, Usage};

pub const EXAMPLES: &str = "\
Examples:
  api-gateway usage --month 2030-01
  api-gateway usage --month 2030-01 --csv --redis-url redis://eu:6379 --redis-url redis://us:6379 > usage.csv";

#[derive(clap::Args)]
pub struct Args {
    /// The UTC month [default: the current one]
    #[arg(long, value_name = "YYYY-MM")]
    month: Option<Month>,
    /// Print CSV
    #[arg(long, conflicts_with = "json")]
    csv: bool,
    #[command(flatten)]
    pub common: Common,
}

pub async fn run(args: Args) -> Result<Output, ManageError> {
    let regions = args.common.connect_reachable().await?;
    regions.require_all("The sums would be too low, so none is printed.")?;
    let usage = usage::read(&regions.stores, args.month).await?;
    let line = |tenant: &str, used: &str| match args.csv {
        true => csv::row(&[tenant, used]),
        false => Ok(format!("{:32}  {used:>12}", printable(tenant))),
    };
    let rows = usage.iter().map(|Usage { tenant_id, used }| line(tenant_id, &used.to_string()));
    let lines: Result<Vec<_>, _> = [line("tenant_id", "used")].into_iter().chain(rows).collect();
    Ok(Output { text: lines?.join("\n"), json: json!(usage) })
}
