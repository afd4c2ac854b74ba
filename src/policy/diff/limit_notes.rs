//! Limits and tiers that have become looser.

use super::notes::raised;
use crate::config::model::{Per, RateLimit, Rule, Tiers};

/// A tenth a second and six a minute differ only by rounding.
const ROUNDING: f64 = 1.0 + 1e-12;

pub fn between(old: &Rule, new: &Rule) -> Vec<String> {
    let is_public = new.is_public();
    let of_limit = |was: &RateLimit| {
        // Each limit is compared with the new one that is most like it.
        let changes = new.rate_limits.iter().map(|is| (loosened(was, is, is_public), is));
        let kept = changes.filter(|(notes, is)| notes.is_empty() || old.rate_limits.len() == 1 || is_alike(was, is));
        match kept.map(|(notes, _)| notes).min_by_key(Vec::len) {
            Some(notes) => notes,
            None if new.rate_limits.is_empty() && old.rate_limits.len() == 1 => vec!["rate_limit is gone".into()],
            None => vec![format!("rate_limit of {was} is gone")],
        }
    };
    let mut notes: Vec<_> = old.rate_limits.iter().filter(|limit| !limit.shadow).flat_map(of_limit).collect();
    notes.extend((new.cost < old.cost).then(|| format!("cost was {}, is {}", old.cost, new.cost)));
    notes
}

pub fn tiers(old: &Tiers, new: &Tiers) -> Vec<String> {
    let shared = new.0.iter().filter_map(|(name, is)| Some((name, old.0.get(name)?, is)));
    let notes = shared.flat_map(|(name, was, is)| {
        let quota = |field, was: Option<u64>, is| match is {
            Some(is) => raised(field, was?, is),
            None => Some(format!("{field} was {}, is unlimited", was?)),
        };
        let notes = [
            raised("rate_per_sec", was.rate_per_sec, is.rate_per_sec),
            raised("burst", was.burst, is.burst),
            quota("daily_quota", was.daily_quota, is.daily_quota),
            quota("monthly_quota", was.monthly_quota, is.monthly_quota),
        ];
        notes.into_iter().flatten().map(move |note| format!("tier {name}: {note}"))
    });
    notes.collect()
}

fn is_alike(was: &RateLimit, is: &RateLimit) -> bool {
    (was.per, was.window) == (is.per, is.window)
}

fn loosened(was: &RateLimit, is: &RateLimit, is_public: bool) -> Vec<String> {
    let per_second = |limit: &RateLimit| limit.rate / limit.window.as_secs_f64();
    let per = |limit: &RateLimit| if is_public && limit.per == Per::Caller { Per::Ip } else { limit.per }.name();
    let notes = [
        (per_second(is) > per_second(was) * ROUNDING)
            .then(|| format!("rate_limit was {}, is {}", was.rate_in_words(), is.rate_in_words())),
        raised("rate_limit.burst", was.burst, is.burst),
        raised("rate_limit.ipv6_prefix", was.ipv6_prefix, is.ipv6_prefix),
        (was.exact && !is.exact).then(|| "rate_limit is no longer exact".into()),
        is.shadow.then(|| "rate_limit is now a shadow, and refuses nothing".into()),
        (was.count_refused && !is.count_refused).then(|| "rate_limit no longer counts refused requests".into()),
        (per(was) != per(is)).then(|| format!("rate_limit.per was {}, is {}", per(was), per(is))),
    ];
    notes.into_iter().flatten().collect()
}
