use super::*;

fn opened(scope: CircuitScope) -> (Bench, RequesterIds) {
    let (bench, who) = (Bench::new(scope), user(1, 1));
    bench.play(who, "xxx");
    (bench, who)
}

#[test]
fn one_probe_goes_after_open_for_and_decides() {
    for (setting, scope) in [(CircuitScope::Caller, Scope::Caller), (CircuitScope::Backend, Scope::Backend)] {
        let (mut bench, who) = opened(setting);
        for (verdict, change) in [(Verdict::Failed, Change::Opened), (Verdict::Served, Change::Closed)] {
            bench.now += OPEN_FOR - 1;
            assert_eq!(bench.admit(who).err(), Some(Shut { scope, wait: 1 }));
            bench.now += 1;
            let probe = bench.admit(who).unwrap();
            assert!(bench.admit(who).is_err());
            assert_eq!(bench.settle(who, probe, Some(verdict)), [(scope, change)]);
        }
        bench.play(who, "xx");
        assert_eq!(bench.shut(who), None);
    }
}

#[test]
fn an_abandoned_or_endless_probe_is_replaced() {
    let (mut bench, who) = opened(CircuitScope::Backend);
    bench.now += OPEN_FOR;
    bench.settle(who, bench.admit(who).unwrap(), None);
    let endless = bench.admit(who).unwrap();
    bench.now += PROBE_LIMIT;
    bench.play(who, ".");
    assert_eq!((bench.settle(who, endless, Some(Verdict::Failed)), bench.shut(who)), (vec![], None));
}

#[test]
fn a_late_success_does_not_close_the_circuit() {
    let (bench, who) = (Bench::scoped(), user(1, 1));
    let slow = bench.admit(who).unwrap();
    bench.play(who, "xxx");
    assert_eq!((bench.settle(who, slow, Some(Verdict::Served)), bench.shut(who)), (vec![], Some(Scope::Caller)));
}

#[test]
fn two_tenants_failed_probes_do_not_keep_a_rule_open_but_three_do() {
    for (failing, expected) in [(2, None), (3, Some(Scope::Rule))] {
        let bench = Bench::with_rule_due();
        for tenant in 10..10 + failing {
            (0..5).for_each(|n| bench.play(user((tenant, n), tenant), "x"));
        }
        bench.play(user(9, 9), ".");
        assert_eq!(bench.shut(user(8, 8)), expected);
    }
}

#[test]
fn a_failed_probe_shuts_out_its_user_and_not_the_tenant() {
    let bench = Bench::with_rule_due();
    bench.play(user(7, 7), "x");
    assert_eq!(bench.admit(user(7, 8)).err(), Some(Shut { scope: Scope::Rule, wait: OPEN_FOR }));
    bench.play(user("colleague", 7), ".");
    assert_eq!(bench.shut(user(8, 8)), None);
}

#[test]
fn neither_a_user_nor_a_tenant_can_hold_the_probe_by_stalling_or_hanging_up() {
    let (one_user, one_tenant): (fn(u64) -> RequesterIds, _) = (|n| user("roamer", n), |n| user(n, "hostile"));
    for (hostile, hangs_up) in [one_user, one_tenant].into_iter().flat_map(|it| [(it, true), (it, false)]) {
        let mut bench = Bench::with_rule_due();
        for n in 100..102 {
            let probe = bench.admit(hostile(n)).unwrap();
            match hangs_up {
                true => drop(bench.settle(hostile(n), probe, None)),
                false => bench.now += SHARED_PROBE_LIMIT,
            }
        }
        assert!(bench.admit(hostile(102)).is_ok() && bench.admit(hostile(103)).is_err(), "one at a time");
        bench.play(user(9, 9), ".");
        assert_eq!(bench.shut(user(8, 8)), None);
    }
}

#[test]
fn a_probe_that_connects_closes_the_backend_even_if_it_fails_or_never_ends() {
    for ends in [true, false] {
        let (mut bench, hostile) = (Bench::scoped(), address(1));
        bench.play(user(1, 1), "!!!");
        bench.now += OPEN_FOR;
        let probe = bench.admit(hostile).unwrap();
        match ends {
            true => drop(bench.settle(hostile, probe, Some(Verdict::Failed))),
            false => bench.now += 2000,
        }
        assert_eq!((bench.shut(user(1, 1)), bench.open()), (None, [0; 4]));
    }
}

#[test]
fn a_health_check_that_passes_again_lets_one_probe_go() {
    let (mut bench, who) = opened(CircuitScope::Caller);
    (bench.now, bench.health.passed) = (10, 9);
    assert!(bench.admit(who).is_err(), "a check that never failed says nothing of this caller's failures");
    bench.health.recovered = 9;
    bench.play(who, "x");
    assert_eq!(bench.admit(who).err(), Some(Shut { scope: Scope::Caller, wait: OPEN_FOR }));
}
