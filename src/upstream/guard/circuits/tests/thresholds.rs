use super::*;

fn opens(scope: CircuitScope, results: &str) -> bool {
    let bench = Bench::new(scope);
    bench.play(user(1, 1), results);
    bench.shut(user(1, 1)).is_some()
}

#[test]
fn only_an_unbroken_streak_opens() {
    for scope in [CircuitScope::Caller, CircuitScope::Backend] {
        assert!(opens(scope, ".xxx") && opens(scope, ".!!!"));
        assert!(!opens(scope, "xx.xx") && !opens(scope, "!!.!!"));
    }
}

#[test]
fn the_ratio_needs_the_minimum_of_requests() {
    for scope in [CircuitScope::Caller, CircuitScope::Backend] {
        assert!(!opens(scope, "x.x.x.x.x"));
        assert!(opens(scope, "x.x.x.x.x."));
        assert!(!opens(scope, "..x..x..x..x..x"));
    }
    assert!(opens(CircuitScope::Backend, ".x.x.x.x.x"));
}

#[test]
fn failures_older_than_the_window_do_not_count() {
    let mut bench = Bench::scoped();
    bench.play(user(1, 1), "xx.xx.xx.");
    bench.now = 1100;
    bench.play(user(1, 1), "x.x.");
    assert_eq!(bench.open(), [0; 4]);
}

#[test]
fn only_a_caller_with_a_recent_failure_has_state() {
    let mut bench = Bench::scoped();
    let with_state = |bench: &Bench| bench.circuits.scopes.lock().callers_with_state();
    (0..1000).for_each(|n| bench.play(user(n, n % 7), "."));
    assert_eq!(with_state(&bench), 0);
    bench.play(user(1, 1), "x");
    bench.play(address(1), "xxx");
    assert_eq!(with_state(&bench), 2);
    bench.now += 2 * SHORTEST_MEMORY;
    bench.play(user(2, 2), ".");
    assert_eq!(with_state(&bench), 0);
}

#[test]
fn a_flood_of_callers_frees_no_open_circuit_and_blocks_no_newcomer() {
    for flood in ["x", "xxx"] {
        let bench = Bench::scoped();
        bench.play(user("early", 1), "xxx");
        // Each has a rule of its own, or they would open one for all.
        for n in 0..3 * MAX_CALLERS as u64 {
            let context = Context { rule: 2 + n, ..bench.context(user(n, n)) };
            flood.chars().for_each(|_| drop(bench.circuits.settle(&context, Ticket::default(), Some(Verdict::Failed))));
        }
        assert!(bench.circuits.scopes.lock().callers_with_state() <= MAX_CALLERS);
        assert_eq!((bench.shut(user("early", 1)), bench.shut(user("new", 1))), (Some(Scope::Caller), None));
        bench.play(address(1), "xxx");
        assert_eq!(bench.shut(address(1)), Some(Scope::Caller), "addresses have a table of their own");
    }
}
