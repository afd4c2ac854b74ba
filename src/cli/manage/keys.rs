//! `api-gateway keys`.

use jiff::Timestamp;
use serde_json::json;

use super::{
    ManageError, Output,
    regions::{Common, TierSource},
    table, unix_time,
};
use crate::provision::keys::{self, IssuedKey, NewKey, Rotation};

pub const EXAMPLES: &str = "\
Examples:
  api-gateway keys create --tenant acme --tier paid --permissions report.read,report.export
  api-gateway keys create --tenant acme --tier free --redis-url redis://eu:6379 --redis-url redis://us:6379
  api-gateway keys rotate KEY_HASH --overlap 3600
  api-gateway keys revoke KEY_HASH";

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    pub common: Common,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Create a key and print it, this one time
    Create {
        /// The tenant that the key belongs to
        #[arg(long, alias = "tenant-id")]
        tenant: String,
        /// free, paid, enterprise, or a tier of the route file
        #[arg(long)]
        tier: String,
        /// Unix seconds or an RFC 3339 time [default: never]
        #[arg(long, value_parser = unix_time, value_name = "TIME")]
        expires_at: Option<u64>,
        /// Comma-separated
        #[arg(long, alias = "permission", value_delimiter = ',', value_name = "NAMES")]
        permissions: Vec<String>,
        #[command(flatten)]
        tiers: TierSource,
    },
    /// Stop a key working, on every instance within a second
    Revoke {
        /// The key's SHA-256, in hex
        key_hash: String,
    },
    /// Replace a key with a new one of the same tenant, tier and permissions
    Rotate {
        /// The old key's SHA-256, in hex
        key_hash: String,
        /// How long the old key goes on working
        #[arg(long, default_value_t = 0, value_name = "SECONDS")]
        overlap: u64,
        /// The new key's end: Unix seconds or an RFC 3339 time, or 0 for never [default: the old key's]
        #[arg(long, value_parser = unix_time, value_name = "TIME")]
        expires_at: Option<u64>,
    },
}

pub async fn run(Args { action, common }: Args) -> Result<Output, ManageError> {
    match action {
        Action::Create { tenant, tier, expires_at, permissions, tiers } => {
            let regions = common.connect().await?;
            let new = NewKey { tenant_id: tenant, tier, expires_at, permissions: Some(permissions) };
            let issued = keys::create(&regions.stores, &tiers.load(&regions).await?, new).await?;
            Ok(Output { text: table(&rows(&issued)), json: json!(issued) })
        }
        Action::Revoke { key_hash } => {
            let regions = common.connect_reachable().await?;
            let revoked = keys::revoke(&regions.stores, &key_hash).await;
            if revoked.is_ok() {
                regions.require_all("The key is revoked in the other regions. Run the command again for these.")?;
            }
            regions.require_all("The key may still work there.")?;
            let revoked = revoked?;
            Ok(Output { text: format!("revoked {}", revoked.key_hash), json: json!(revoked) })
        }
        Action::Rotate { key_hash, overlap, expires_at } => {
            let regions = common.connect().await?;
            let rotation = Rotation { overlap_seconds: overlap, expires_at };
            let rotated = keys::rotate(&regions.stores, &key_hash, rotation).await?;
            let mut rows = rows(&rotated.issued);
            rows.push(("old key ends", shown_time(rotated.old_key_expires_at)));
            Ok(Output { text: table(&rows), json: json!(rotated) })
        }
    }
}

fn rows(issued: &IssuedKey) -> Vec<(&'static str, String)> {
    let permissions = if issued.permissions.is_empty() { "none".into() } else { issued.permissions.join(",") };
    vec![
        ("key", issued.key.clone()),
        ("key_hash", issued.key_hash.clone()),
        ("tenant", issued.tenant_id.clone()),
        ("tier", issued.tier.clone()),
        ("permissions", permissions),
        ("expires", shown_time(issued.expires_at)),
    ]
}

fn shown_time(unix_seconds: u64) -> String {
    match Timestamp::from_second(unix_seconds.cast_signed()) {
        Ok(time) if unix_seconds > 0 => time.to_string(),
        _ => "never".into(),
    }
}
