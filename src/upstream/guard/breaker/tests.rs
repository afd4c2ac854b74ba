use std::time::Duration;

use super::*;

const LIMITS: CircuitBreaker = CircuitBreaker {
    consecutive_failures: 3,
    failure_ratio: 0.5,
    min_requests: 10,
    window: Duration::from_secs(1),
    open_for: Duration::from_millis(500),
};

/// Plays attempts, `x` for a failure and `.` for a success, all at `now`.
fn play(breaker: &Breaker, attempts: &str, now: Millis) {
    for attempt in attempts.chars() {
        let pass = breaker.admit(&LIMITS, now).expect("the circuit opened early");
        pass.settle(attempt == 'x', now);
    }
}

fn opens(attempts: &str) -> bool {
    let breaker = Breaker::default();
    play(&breaker, attempts, 1);
    breaker.is_open()
}

fn opened_at_1() -> Breaker {
    let breaker = Breaker::default();
    play(&breaker, "xxx", 1);
    breaker
}

#[test]
fn only_an_unbroken_streak_opens() {
    assert!(opens(".xxx"));
    assert!(!opens("xx.xx"));
}

#[test]
fn the_ratio_needs_the_minimum_of_requests() {
    assert!(!opens("x.x.x.x.x"));
    assert!(opens("x.x.x.x.x."));
    assert!(opens(".x.x.x.x.x"));
    assert!(!opens("..x..x..x..x..x"));
}

#[test]
fn failures_older_than_the_window_do_not_count() {
    let breaker = Breaker::default();
    play(&breaker, "xx.xx.xx.", 1);
    play(&breaker, "x.x.", 1100);
    assert!(!breaker.is_open());
}

#[test]
fn one_probe_goes_after_open_for_and_its_success_closes() {
    let breaker = opened_at_1();
    assert!(breaker.admit(&LIMITS, 500).is_none());
    let probe = breaker.admit(&LIMITS, 501).unwrap();
    assert!(breaker.admit(&LIMITS, 502).is_none());
    assert_eq!(probe.settle(false, 503), Some(Change::Closed));
    play(&breaker, "xx", 504);
    assert_eq!(breaker.state(504), "closed");
}

#[test]
fn a_failed_probe_opens_for_another_term() {
    let breaker = opened_at_1();
    let probe = breaker.admit(&LIMITS, 600).unwrap();
    assert_eq!(probe.settle(true, 700), Some(Change::Opened));
    assert_eq!(breaker.state(1199), "open");
    assert_eq!(breaker.state(1200), "half_open");
}

#[test]
fn an_abandoned_or_endless_probe_is_replaced() {
    let breaker = opened_at_1();
    drop(breaker.admit(&LIMITS, 600).unwrap());
    let endless = breaker.admit(&LIMITS, 601).unwrap();
    let next = breaker.admit(&LIMITS, 601 + PROBE_LIMIT).unwrap();
    assert_eq!(next.settle(false, 602 + PROBE_LIMIT), Some(Change::Closed));
    assert_eq!(endless.settle(true, 603 + PROBE_LIMIT), None);
    assert!(!breaker.is_open());
}

#[test]
fn a_late_success_does_not_close_the_circuit() {
    let breaker = Breaker::default();
    let slow = breaker.admit(&LIMITS, 1).unwrap();
    play(&breaker, "xxx", 2);
    assert_eq!(slow.settle(false, 3), None);
    assert!(breaker.is_open());
}
