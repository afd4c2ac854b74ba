//! The Redis deployments that a command works on, and the tiers in force there.

use futures_util::future::join_all;

use super::ManageError;
use crate::{
    config::{
        model::Tiers,
        redis_settings::RedisSecurity,
        route_file::{self, Document, Environment},
        settings::{REDIS_URL, Secret},
        source::{Source, local},
    },
    store::{RedisTarget, Store, StoreError},
};

#[derive(clap::Args)]
pub struct Common {
    /// One region's Redis; repeat the flag for each region (commas join the nodes of one cluster)
    #[arg(long, env, global = true, value_name = "URL", visible_alias = "redis")]
    redis_url: Vec<Secret>,
    #[command(flatten)]
    security: RedisSecurity,
    /// Print JSON
    #[arg(long, global = true)]
    pub json: bool,
}

#[derive(clap::Args)]
pub struct TierSource {
    /// The route file that defines the tiers [default: the one the gateways last loaded, else the built-in tiers]
    #[arg(long, env, value_name = "FILE")]
    route_config_path: Option<Source>,
}

#[derive(Default)]
pub struct Regions {
    /// Without credentials, in the order of `stores`.
    pub names: Vec<String>,
    pub stores: Vec<Store>,
    unreachable: Vec<(String, StoreError)>,
}

impl Common {
    /// All regions or none, so that a change is not made in only some of them.
    pub async fn connect(&self) -> Result<Regions, ManageError> {
        let regions = self.connect_reachable().await?;
        regions.require_all("Nothing was changed.")?;
        Ok(regions)
    }

    /// For taking access away, which should not wait for a region that is down.
    pub async fn connect_reachable(&self) -> Result<Regions, ManageError> {
        let mut first = self.redis_url.first().cloned();
        Secret::or_from_file(&mut first, REDIS_URL)?.inspect(|warning| eprintln!("warning: {warning}"));
        let urls = [first.as_ref().ok_or(ManageError::NoRedisUrl)?].into_iter().chain(self.redis_url.iter().skip(1));
        let targets: Result<Vec<RedisTarget>, _> = urls.map(|url| url.expose().parse()).collect();
        let mut targets = targets?;
        self.security.apply(&mut targets)?;
        let mut regions = Regions::default();
        for (target, store) in targets.iter().zip(join_all(targets.iter().map(Store::connect)).await) {
            match store {
                Ok(store) => {
                    regions.names.push(target.to_string());
                    regions.stores.push(store);
                }
                Err(error) => regions.unreachable.push((target.to_string(), error)),
            }
        }
        if regions.stores.is_empty() {
            regions.require_all("Nothing was changed.")?;
        }
        Ok(regions)
    }
}

impl Regions {
    pub fn require_all(&self, consequence: &'static str) -> Result<(), ManageError> {
        match self.unreachable.is_empty() {
            true => Ok(()),
            false => Err(ManageError::Unreachable { regions: self.unreachable.clone(), consequence }),
        }
    }
}

impl TierSource {
    pub async fn load(&self, regions: &Regions) -> Result<Tiers, ManageError> {
        if let Some(Source::File(path)) = &self.route_config_path {
            let document =
                local::read(path).map_err(|cause| ManageError::UnreadableRoutes { path: path.clone(), cause })?;
            return tiers_in(&document, &path.display().to_string());
        }
        for store in &regions.stores {
            if let Some(document) = store.route_document().await? {
                return tiers_in(&Document::from_stored(document), "routes:document");
            }
        }
        Ok(Tiers::default())
    }
}

fn tiers_in(document: &Document, name: &str) -> Result<Tiers, ManageError> {
    // Backends and secrets come from the gateways' environment, which this shell does not have and tiers do not need.
    let environment = Environment { variable: &route_file::assumed_backend, default_issuer: None, is_offline: true };
    route_file::load(document, &environment)
        .map(|file| file.tiers)
        .map_err(|problems| ManageError::InvalidRoutes { name: name.into(), problems })
}
