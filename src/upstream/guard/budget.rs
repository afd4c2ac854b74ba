//! The retry budget: retries must not multiply the load on a backend that is already failing.

use foldhash::HashMap;
use parking_lot::Mutex;

use super::Millis;
use super::tally::Tally;

const WINDOW: Millis = 1000;
/// Retries a second that are allowed however little traffic there is.
const FLOOR: u64 = 10;
/// Past the floor, this many requests earn one retry.
const REQUESTS_PER_RETRY: u64 = 5;

#[derive(Default)]
pub struct RetryBudget(Mutex<Recent>);

#[derive(Default)]
struct Recent {
    requests: Tally,
    retries: Tally,
    /// Only those granted a retry in the last two windows, so the budget bounds it.
    by_tenant: HashMap<u64, Tally>,
    next_sweep: Millis,
}

impl RetryBudget {
    pub fn note_request(&self, now: Millis) {
        self.0.lock().requests.add(now, WINDOW);
    }

    /// Takes one retry from the budget, if there is one. The tenant may have at most `share` of them.
    pub fn withdraw(&self, tenant: u64, share: f64, now: Millis) -> bool {
        let recent = &mut *self.0.lock();
        if now >= recent.next_sweep {
            recent.next_sweep = now + WINDOW;
            recent.by_tenant.retain(|_, retries| retries.sum(now, WINDOW) > 0);
        }
        let allowed = FLOOR.max(recent.requests.sum(now, WINDOW) / REQUESTS_PER_RETRY);
        let own = recent.by_tenant.get(&tenant).map_or(0, |retries| retries.sum(now, WINDOW));
        let granted = recent.retries.sum(now, WINDOW) < allowed && (own as f64) < allowed as f64 * share;
        if granted {
            recent.retries.add(now, WINDOW);
            recent.by_tenant.entry(tenant).or_default().add(now, WINDOW);
        }
        granted
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Retries granted in `seconds` when each of `per_second` requests asks for one.
    fn granted(per_second: u64, seconds: u64) -> usize {
        let budget = RetryBudget::default();
        (0..per_second * seconds)
            .map(|request| 1 + request * 1000 / per_second)
            .filter(|&now| {
                budget.note_request(now);
                budget.withdraw(0, 1.0, now)
            })
            .count()
    }

    #[test]
    fn one_tenant_leaves_retries_for_the_others() {
        let budget = RetryBudget::default();
        let granted = |tenant| (0..100).filter(|_| budget.withdraw(tenant, 0.75, 1)).count();
        assert_eq!((granted(1), granted(2)), (8, 2));
    }

    #[test]
    fn light_traffic_is_always_retried() {
        assert_eq!(granted(8, 10), 80);
    }

    #[test]
    fn the_floor_holds_where_a_fifth_would_be_less() {
        assert_eq!(granted(30, 10), 100);
    }

    #[test]
    fn heavy_traffic_gets_a_fifth() {
        assert!((1900..=2000).contains(&granted(1000, 10)));
    }
}
