//! What each tenant has used in a month.

use std::{collections::BTreeMap, str::FromStr};

use futures_util::future::try_join_all;
use jiff::civil::Date;
use serde::Serialize;

use super::ProvisionError;
use crate::{limits::Period, store::Store};

/// A UTC month, written `YYYY-MM`.
#[derive(Clone, Copy)]
pub struct Month(Date);

#[derive(Debug, thiserror::Error)]
#[error("a month is written YYYY-MM, such as 2030-01")]
pub struct NotAMonth;

#[derive(Serialize)]
pub struct Usage {
    pub tenant_id: String,
    pub used: u64,
}

impl FromStr for Month {
    type Err = NotAMonth;

    fn from_str(text: &str) -> Result<Self, NotAMonth> {
        let is_digits = |part: &str, count| part.len() == count && part.bytes().all(|byte| byte.is_ascii_digit());
        let (year, month) =
            text.split_once('-').filter(|(y, m)| is_digits(y, 4) && is_digits(m, 2)).ok_or(NotAMonth)?;
        let (year, month) = year.parse().ok().zip(month.parse().ok()).ok_or(NotAMonth)?;
        Date::new(year, month, 1).map(Self).map_err(|_| NotAMonth)
    }
}

/// The sum over all regions, in the order of the tenants' ids. With no month, the current one.
pub async fn read(regions: &[Store], month: Option<Month>) -> Result<Vec<Usage>, ProvisionError> {
    let day = month.map_or_else(|| Period::Month.current().date, |month| month.0);
    let mut sums = BTreeMap::<String, u64>::new();
    for (tenant, count) in
        try_join_all(regions.iter().map(|store| store.monthly_usage(day))).await?.into_iter().flatten()
    {
        let sum = sums.entry(tenant).or_default();
        *sum = sum.saturating_add(count);
    }
    Ok(sums.into_iter().map(|(tenant_id, used)| Usage { tenant_id, used }).collect())
}
