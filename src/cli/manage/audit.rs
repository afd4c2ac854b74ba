//! `api-gateway audit`.

use jiff::Timestamp;
use serde_json::json;

use super::{ManageError, Output, printable, regions::Common};
use crate::{provision::trail, store::AuditRecord};

pub const EXAMPLES: &str = "\
Examples:
  api-gateway audit KEY_HASH -n 100
  api-gateway audit KEY_HASH --json | jq .addresses_last_minute";

#[derive(clap::Args)]
pub struct Args {
    /// The key's SHA-256, in hex
    key_hash: String,
    /// How many entries to show, newest first
    #[arg(short = 'n', long, default_value_t = trail::DEFAULT_ENTRIES)]
    count: usize,
    #[command(flatten)]
    pub common: Common,
}

pub async fn run(args: Args) -> Result<Output, ManageError> {
    let trail = trail::read(&args.common.connect().await?.stores, &args.key_hash, args.count).await?;
    let summary = format!("addresses in the last minute: {}", trail.addresses_last_minute);
    let lines: Vec<_> = trail.entries.iter().map(line).chain([summary]).collect();
    Ok(Output { text: lines.join("\n"), json: json!(trail) })
}

fn line(AuditRecord { ts, path, method, ip }: &AuditRecord) -> String {
    let time = Timestamp::from_microsecond(ts.cast_signed()).unwrap_or_default();
    printable(&format!("{time:.3}  {ip:15}  {method:6}  {path}"))
}
