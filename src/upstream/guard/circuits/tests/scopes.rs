use proptest::prelude::*;

use super::*;

#[test]
fn a_tenant_opens_only_without_its_two_worst_callers() {
    let bench = Bench::scoped();
    (0..2).for_each(|n| bench.play(user(n, "a"), "xxxxx"));
    bench.play(user(2, "a"), "xx");
    assert_eq!((bench.open(), bench.shut(user(9, "a"))), ([2, 0, 0, 0], None));
    bench.play(user(3, "a"), "x");
    assert_eq!((bench.shut(user(9, "a")), bench.shut(user(9, "b"))), (Some(Scope::Tenant), None));
    assert_eq!(bench.open(), [2, 1, 0, 0]);
}

#[test]
fn most_of_the_latest_twenty_must_have_failed() {
    let in_one_tenant: fn(u64) -> RequesterIds = |n| user(n, "a");
    for (member, scope) in [(in_one_tenant, Scope::Tenant), (|n| user(n, n), Scope::Rule), (address, Scope::Rule)] {
        let bench = Bench::scoped();
        (100..200).for_each(|n| bench.play(member(n), "."));
        (0..10).for_each(|n| bench.play(member(n), "xxx"));
        assert_eq!(bench.shut(member(99)), None);
        bench.play(member(10), "x");
        assert_eq!(bench.shut(member(99)), Some(scope));
    }
}

#[test]
fn the_ratio_opens_a_shared_circuit_too() {
    let bench = Bench::scoped();
    (0..6).for_each(|n| bench.play(user(n, n), "x.x"));
    assert_eq!(bench.open(), [0, 0, 1, 0]);
}

#[test]
fn the_worst_callers_earlier_successes_do_not_make_up_the_minimum_of_requests() {
    let bench = Bench::scoped();
    (0..2).for_each(|n| bench.play(user(n, "a"), "...xx"));
    (2..6).for_each(|n| bench.play(user(n, "a"), ["x", ".x"][n % 2]));
    assert_eq!(bench.open(), [0; 4]);
}

#[test]
fn a_user_who_fails_first_without_a_tenant_still_counts_once() {
    let bench = Bench::scoped();
    for who in [RequesterIds::signed_in(1, None), RequesterIds::signed_in(2, None), user(1, "named")] {
        bench.play(who, "xxx");
    }
    assert_eq!(bench.open(), [3, 0, 0, 0]);
}

#[test]
fn a_user_in_many_tenants_counts_for_one() {
    let bench = Bench::scoped();
    (0..100).for_each(|tenant| bench.play(user("roamer", tenant), "xxx"));
    assert_eq!(bench.open(), [100, 0, 0, 0]);
}

#[test]
fn a_caller_without_a_tenant_is_one_of_its_own() {
    let bench = Bench::scoped();
    (0..5).for_each(|n| bench.play(RequesterIds::signed_in(n, None), "x"));
    assert_eq!((bench.open(), bench.shut(address(1))), ([0, 0, 1, 0], Some(Scope::Rule)));
}

#[test]
fn failures_to_connect_open_the_backend_alone() {
    let bench = Bench::scoped();
    bench.play(address(1), "!!!");
    assert_eq!((bench.open(), bench.shut(user(1, 1))), ([0, 0, 0, 1], Some(Scope::Backend)));
}

proptest! {
    #![proptest_config(ProptestConfig { failure_persistence: None, ..ProptestConfig::default() })]

    /// The hostile are any number of addresses, one tenant's users, and one user in any tenant.
    #[test]
    fn the_hostile_never_shut_out_a_caller_whose_requests_succeed(
        steps in prop::collection::vec((0..7_u8, 0..30_u64, "[x.]{1,4}", 0..5_usize), 0..400),
    ) {
        let mut bench = Bench::scoped();
        for (kind, n, results, pause) in steps {
            bench.now += [0, 1, 100, OPEN_FOR, SHORTEST_MEMORY][pause];
            match kind {
                0 | 1 => bench.play(address(n), &results),
                2 | 3 => bench.play(user(n, "hostile"), &results),
                4 => bench.play(user("roamer", n), &results),
                5 => bench.play(RequesterIds::signed_in("roamer", None), &results),
                _ => bench.play(user(("ordinary", n), n), "."),
            }
            prop_assert_eq!(bench.shut(user("bystander", n)), None);
        }
    }
}
