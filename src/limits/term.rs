//! The UTC day or month that a quota is counted in.

use std::time::Duration;

use jiff::{Timestamp, civil::Date, tz::Offset};

use super::ledger::unix_time;
use crate::store::keys;

const SECONDS_A_DAY: u64 = 86_400;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Period {
    Day,
    Month,
}

/// One day, or one month.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Term {
    /// Its first day.
    pub date: Date,
    /// Unix seconds.
    pub ends_at: u64,
    pub left: Duration,
}

impl Period {
    pub fn current(self) -> Term {
        self.containing(unix_time())
    }

    pub fn key(self, tenant: &str, date: Date) -> String {
        match self {
            Self::Day => keys::daily_quota(tenant, date),
            Self::Month => keys::monthly_quota(tenant, date),
        }
    }

    fn containing(self, unix_time: Duration) -> Term {
        let moment = Timestamp::from_second(unix_time.as_secs().cast_signed()).unwrap_or(Timestamp::MAX);
        let today = Offset::UTC.to_datetime(moment).date();
        let (date, further_days) = match self {
            Self::Day => (today, 0),
            Self::Month => (today.first_of_month(), today.days_in_month().abs_diff(today.day())),
        };
        let ends_at = (unix_time.as_secs() / SECONDS_A_DAY + 1 + u64::from(further_days)) * SECONDS_A_DAY;
        Term { date, ends_at, left: Duration::from_secs(ends_at) - unix_time }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_day_ends_at_midnight_utc() {
        let last_moment = Period::Day.containing(Duration::from_millis(1_767_225_599_750));
        assert_eq!(Period::Day.key("acme", last_moment.date), "quota:day:acme:2025-12-31");
        assert_eq!((last_moment.ends_at, last_moment.left), (1_767_225_600, Duration::from_millis(250)));
        assert_eq!(Period::Day.containing(Duration::from_secs(1_767_225_600)).date.to_string(), "2026-01-01");
    }

    #[test]
    fn a_month_ends_with_its_last_day() {
        let seconds = |time: &str| time.parse::<Timestamp>().unwrap().as_second() as u64;
        for (now, key, end) in [
            ("2025-12-31T23:59:59Z", "quota:month:acme:2025-12", "2026-01-01T00:00:00Z"),
            ("2026-01-01T00:00:00Z", "quota:month:acme:2026-01", "2026-02-01T00:00:00Z"),
            ("2028-02-28T12:00:00Z", "quota:month:acme:2028-02", "2028-03-01T00:00:00Z"),
        ] {
            let term = Period::Month.containing(Duration::from_secs(seconds(now)));
            assert_eq!((Period::Month.key("acme", term.date).as_str(), term.ends_at), (key, seconds(end)));
        }
    }
}
