//! `api-gateway keys list`, which prints each page as it comes, since there may be millions of keys.

use std::{
    collections::HashSet,
    io::{self, BufWriter, Write},
};

use super::{ManageError, csv, printable, regions::Common, shown_time};
use crate::provision::key_list::{self, ListedKey};

const COLUMNS: [&str; 6] = ["key_hash", "tenant_id", "tier", "name", "created_at", "expires_at"];

#[derive(clap::Args)]
pub struct Args {
    /// Only this tenant's
    #[arg(long, alias = "tenant-id")]
    tenant: Option<String>,
    /// Print CSV
    #[arg(long, conflicts_with = "json")]
    csv: bool,
}

#[derive(Clone, Copy)]
enum Format {
    Text,
    Csv,
    Json,
}

pub async fn run(args: Args, common: &Common) -> Result<(), ManageError> {
    let regions = common.connect().await?;
    let format = [(common.json, Format::Json), (args.csv, Format::Csv)].into_iter().find(|(is_on, _)| *is_on);
    let (format, mut out) = (format.map_or(Format::Text, |(_, format)| format), BufWriter::new(io::stdout()));
    format.begin(&mut out)?;
    // Regions hold the same keys, and a scan may repeat one. Half of a hash tells it from all others.
    let mut printed = HashSet::new();
    for store in &regions.stores {
        let mut cursor = None;
        loop {
            let page = key_list::page(store, args.tenant.as_deref(), cursor).await?;
            for key in &page.keys {
                if printed.insert(key.key_hash.get(..32).and_then(|half| u128::from_str_radix(half, 16).ok())) {
                    format.write(&mut out, key, printed.len() == 1)?;
                }
            }
            let Some(next) = page.next else { break };
            cursor = Some(next);
        }
    }
    if let Format::Json = format {
        writeln!(out, "\n], \"next_cursor\": null}}")?;
    }
    Ok(out.flush()?)
}

impl Format {
    fn begin(self, out: &mut impl Write) -> io::Result<()> {
        match self {
            Self::Text => writeln!(out, "{}", text_row(COLUMNS)),
            Self::Csv => writeln!(out, "{}", csv::row(&COLUMNS)?),
            Self::Json => write!(out, "{{\"keys\": ["),
        }
    }

    fn write(self, out: &mut impl Write, key: &ListedKey, is_first: bool) -> io::Result<()> {
        let (created, expires) = (key.created_at.map(shown_time).unwrap_or_default(), shown_time(key.expires_at));
        let name = key.name.as_deref().unwrap_or_default();
        let cells = [&*key.key_hash, &key.tenant_id, &key.tier, name, &created, &expires];
        match self {
            Self::Text => writeln!(out, "{}", text_row(cells)),
            Self::Csv => writeln!(out, "{}", csv::row(&cells)?),
            Self::Json => write!(out, "{}\n  {}", if is_first { "" } else { "," }, serde_json::to_string(key)?),
        }
    }
}

/// The name is last, since it has no usual length.
fn text_row([hash, tenant, tier, name, created, expires]: [&str; 6]) -> String {
    printable(format!("{hash:64}  {tenant:16}  {tier:10}  {created:20}  {expires:20}  {name}").trim_end())
}
