//! `api-gateway keys`.

use std::io::Read;

use serde_json::json;

use super::{
    ManageError, Output, key_list,
    regions::{Common, TierSource},
    shown_time, table, unix_time,
};
use crate::{
    auth::ApiKey,
    provision::keys::{self, IssuedKey, NewKey, Rotation},
};

/// No request's head could carry a longer key.
const MAX_INPUT_BYTES: u64 = 64 << 10;

pub const EXAMPLES: &str = "\
Examples:
  api-gateway keys create --tenant acme --tier paid --permissions report.read,report.export
  api-gateway keys create --tenant acme --tier free --redis-url redis://eu:6379 --redis-url redis://us:6379
  api-gateway keys list --tenant acme
  api-gateway keys rotate KEY_HASH --overlap 3600
  api-gateway keys revoke KEY_HASH
  api-gateway keys revoke - < leaked-key.txt";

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
        /// What the key is for, to tell it from others in the list
        #[arg(long)]
        name: Option<String>,
        #[command(flatten)]
        tiers: TierSource,
    },
    /// List the keys of all regions, by their hashes
    List(key_list::Args),
    /// Stop a key working, on every instance within a second
    Revoke {
        /// The key's SHA-256 in hex, or - to read the key itself from standard input
        key_hash: String,
    },
    /// Replace a key with a new one of the same tenant, tier, name and permissions
    Rotate {
        /// The old key's SHA-256, in hex
        key_hash: String,
        /// How long the old key goes on working, in seconds or as a time such as 1h
        #[arg(long, default_value_t = 0, value_name = "SECONDS", value_parser = super::whole_seconds)]
        overlap: u64,
        /// The new key's end: Unix seconds or an RFC 3339 time, or 0 for never [default: the old key's]
        #[arg(long, value_parser = unix_time, value_name = "TIME")]
        expires_at: Option<u64>,
    },
}

/// `None` if the action has printed its result itself.
pub async fn run(Args { action, common }: Args) -> Result<Option<Output>, ManageError> {
    let output = match action {
        Action::List(args) => return key_list::run(args, &common).await.map(|()| None),
        Action::Create { tenant, tier, expires_at, permissions, name, tiers } => {
            let regions = common.connect().await?;
            let new = NewKey { tenant_id: tenant, tier, expires_at, permissions: Some(permissions), name };
            let issued = keys::create(&regions.stores, &tiers.load(&regions).await?, new).await?;
            Output { text: table(&rows(&issued)), json: json!(issued) }
        }
        Action::Revoke { key_hash } => {
            let key_hash = if key_hash == "-" { hash_of_input()? } else { key_hash };
            let regions = common.connect_reachable().await?;
            let revoked = keys::revoke(&regions.stores, &key_hash).await;
            if revoked.is_ok() {
                regions.require_all("The key is revoked in the other regions. Run the command again for these.")?;
            }
            regions.require_all("The key may still work there.")?;
            let revoked = revoked?;
            Output { text: format!("revoked {}", revoked.key_hash), json: json!(revoked) }
        }
        Action::Rotate { key_hash, overlap, expires_at } => {
            let regions = common.connect().await?;
            let rotation = Rotation { overlap_seconds: overlap, expires_at };
            let rotated = keys::rotate(&regions.stores, &key_hash, rotation).await?;
            let mut rows = rows(&rotated.issued);
            rows.push(("old key ends", shown_time(rotated.old_key_expires_at)));
            Output { text: table(&rows), json: json!(rotated) }
        }
    };
    Ok(Some(output))
}

fn rows(issued: &IssuedKey) -> Vec<(&'static str, String)> {
    let permissions = if issued.permissions.is_empty() { "none".into() } else { issued.permissions.join(",") };
    let mut rows = vec![
        ("key", issued.key.clone()),
        ("key_hash", issued.key_hash.clone()),
        ("tenant", issued.tenant_id.clone()),
        ("tier", issued.tier.clone()),
        ("permissions", permissions),
        ("expires", shown_time(issued.expires_at)),
    ];
    rows.extend(issued.name.clone().map(|name| ("name", name)));
    rows
}

/// The hash of the key on standard input, where it stays out of the shell's history and the list of processes.
fn hash_of_input() -> Result<String, ManageError> {
    let mut bytes = Vec::new();
    std::io::stdin().take(MAX_INPUT_BYTES + 1).read_to_end(&mut bytes)?;
    let text = str::from_utf8(&bytes).ok().filter(|_| bytes.len() as u64 <= MAX_INPUT_BYTES);
    let key = text.map(|text| text.trim_start_matches('\u{FEFF}').trim());
    let key = key.filter(|key| !key.is_empty() && !key.contains(char::is_control));
    key.map(ApiKey::hash_of).ok_or(ManageError::NotOneKey)
}
