//! RFC 9111 case by case, and the bounds.

use futures_util::FutureExt;

use super::*;

const ANN: Someone = Someone("ann", Some("acme"));
const DATE: (&str, &str) = ("date", "Sun, 06 Nov 1994 08:49:37 GMT");

fn fetch(found: LookUp) -> Box<Fetch> {
    let LookUp::Fetch(fetch) = found else { panic!("no fetch") };
    fetch
}

/// For how many whole seconds a reply serves a request with the fields `sent`.
fn seconds_fresh(status: u16, said: &[(&str, &str)], sent: &[(&str, &str)]) -> usize {
    let (replies, rule, start) = (Replies::new(1 << 20), rule("tenant"), Instant::now());
    fetch(get(&replies, &rule, ANN, "/", &[], start)).finish(reply(status, said, "x"), ReplySource::Backend, start);
    let times = (0..20).map(|second| start + Duration::from_millis(second * 1000 + 500));
    times.take_while(|now| matches!(get(&replies, &rule, ANN, "/", sent, *now), LookUp::Hit(_))).count()
}

#[test]
fn a_reply_lives_for_ttl_or_its_own_shorter_lifetime() {
    let control = |value| ("cache-control", value);
    // The backend's clock is ahead, so that this test's own time does not count.
    let now = std::time::SystemTime::now();
    let [made, expires] = [600, 604].map(|ahead| httpdate::fmt_http_date(now + Duration::from_secs(ahead)));
    let (made, expires) = (("date", &*made), ("expires", &*expires));
    for (said, expected) in [
        (&[][..], 10),
        (&[control("max-age=3600, immutable")], 10),
        (&[control("public, MAX-AGE=\"3\"")], 3),
        (&[control("max-age=8"), control("s-maxage=2")], 2),
        (&[control("private, max-age=8, s-maxage=2")], 8),
        (&[control("max-age=8"), ("age", "5")], 3),
        (&[control("max-age=8"), ("age", "99999999999999999999999")], 0),
        (&[("age", "3600")], 10),
        (&[made, expires], 4),
        (&[DATE, control("max-age=3600")], 0),
        (&[made, expires, control("max-age=6")], 6),
        (&[DATE, ("last-modified", DATE.1)], 10),
        (&[("expires", "0")], 0),
        (&[control("max-age=soon")], 0),
        (&[control("No-Store, note=\u{e9}")], 0),
        (&[control("no-cache=\"x-a\"")], 0),
        (&[("pragma", "no-cache")], 0),
        (&[("vary", "accept, *")], 0),
        (&[control("public"), ("set-cookie", "a=1")], 0),
    ] {
        assert_eq!(seconds_fresh(200, said, &[]), expected, "{said:?}");
    }
}

#[test]
fn only_a_status_that_may_be_reused_is_kept() {
    for (statuses, expected) in [
        (&[200, 203, 204, 301, 308, 404, 410][..], [10, 5]),
        (&[302, 307], [0, 5]),
        (&[201, 206, 304, 400, 401, 403, 429, 500, 501, 503], [0, 0]),
    ] {
        for status in statuses {
            let stated = seconds_fresh(*status, &[("cache-control", "max-age=5")], &[]);
            assert_eq!([seconds_fresh(*status, &[], &[]), stated], expected, "{status}");
        }
    }
}

#[test]
fn a_request_can_ask_for_a_younger_copy_but_not_an_older_one() {
    for (sent, expected) in [
        (("cache-control", "max-age=2"), 2),
        (("cache-control", "min-fresh=7"), 3),
        (("cache-control", "max-stale"), 10),
        (("cache-control", "only-if-cached"), 10),
        (("cache-control", "No-Cache"), 0),
        (("cache-control", "max-age=0"), 0),
        (("cache-control", "no-store"), 0),
        (("pragma", "no-cache"), 0),
        (("range", "bytes=0-0"), 0),
        (("if-match", "\"1\""), 0),
    ] {
        assert_eq!(seconds_fresh(200, &[], &[sent]), expected, "{sent:?}");
    }
}

#[test]
fn a_copy_answers_a_condition_on_its_date() {
    let status = |since| {
        validators::answer(&fields(&[("if-modified-since", since)]), reply(200, &[("last-modified", DATE.1)], "x"))
            .status()
    };
    assert_eq!([DATE.1, "Sun, 06 Nov 1994 08:49:36 GMT", "never"].map(status), [304, 200, 200]);
}

#[test]
fn a_304_never_widens_who_gets_a_copy() {
    let bob = Someone("bob", Some("acme"));
    for (said, confirmed) in [
        (("cache-control", "private"), ("cache-control", "public, max-age=60")),
        (("vary", "X-User-ID, Origin"), ("vary", "origin")),
        (("vary", "X-User-ID"), ("x-other", "1")),
    ] {
        let (replies, rule, now) = (Replies::new(1 << 20), rule("tenant"), Instant::now());
        let ask = |who: Someone, control| {
            get(&replies, &rule, who, "/", &[("x-user-id", who.0), ("cache-control", control)], now)
        };
        fetch(ask(ANN, "")).finish(reply(200, &[said, ("etag", "\"1\"")], "x"), ReplySource::Backend, now);
        let (_, handling) = fetch(ask(ANN, "no-cache")).finish(reply(304, &[confirmed], ""), ReplySource::Backend, now);
        let hits = [ANN, bob].map(|who| matches!(ask(who, ""), LookUp::Hit(_)));
        assert_eq!((handling, hits), (Handling::Revalidated, [true, false]), "{said:?}");
    }
}

#[test]
fn a_purge_covers_every_spelling_of_its_path_and_a_flood_of_them_covers_all() {
    let is_kept = |url, purge: &dyn Fn(&Purges)| {
        let (replies, rule, now) = (Replies::new(1 << 20), rule("caller"), Instant::now());
        fetch(get(&replies, &rule, ANN, url, &[], now)).finish(reply(200, &[], "x"), ReplySource::Backend, now);
        purge(&replies.purges);
        matches!(get(&replies, &rule, ANN, url, &[], now), LookUp::Hit(_))
    };
    for url in ["/items/a", "/items/a/?q=1", "/items/%41", "/items//a", "/items;v=1/a;x"] {
        assert!(!is_kept(url, &|purges| purges.drop_path(PathId::of("/items/a"), Instant::now())), "{url}");
        assert!(is_kept(url, &|purges| purges.drop_path(PathId::of("/items"), Instant::now())), "{url}");
        for prefix in ["/items/a", "/items/a/", "items/*", "/it"] {
            assert!(!is_kept(url, &|purges| purges.purge(Some(prefix), None)), "{url} {prefix}");
        }
    }
    let elsewhere = |count| move |purges: &Purges| (0..count).for_each(|_| purges.purge(Some("/other"), None));
    assert_eq!([is_kept("/a", &elsewhere(1024)), is_kept("/a", &elsewhere(1025))], [true, false]);
    assert!(!is_kept("/a", &Purges::doubt_all));
}

#[test]
fn a_waiter_waits_again_only_if_the_fetch_was_not_in_vain() {
    let (replies, rule, now) = (Replies::new(1 << 20), rule("tenant"), Instant::now());
    let after = |url, end: &dyn Fn(Box<Fetch>)| {
        let lead = fetch(get(&replies, &rule, ANN, url, &[], now));
        let LookUp::Wait(waiting) = get(&replies, &rule, ANN, url, &[], now) else { panic!("no wait") };
        end(lead);
        waiting.until_ended().now_or_never()
    };
    let answered =
        |status, said| move |lead: Box<Fetch>| drop(lead.finish(reply(status, &[said], ""), ReplySource::Backend, now));
    assert_eq!(after("/hung-up", &|lead| drop(lead)), Some(true));
    assert_eq!(after("/failed", &|lead| lead.fail()), Some(false));
    assert_eq!(after("/500", &answered(500, DATE)), Some(false));
    assert_eq!(after("/no-store", &answered(200, ("cache-control", "no-store"))), Some(false));
    let [_first, _second] = [(); 2].map(|()| fetch(get(&replies, &rule, ANN, "/no-store", &[], now)));
}

#[test]
fn memory_stays_bounded_and_the_largest_body_fits() {
    let (max_bytes, rule, now) = (32 << 20, rule("caller"), Instant::now());
    let (replies, body) = (Replies::new(max_bytes), bytes::Bytes::from(vec![b'x'; MAX_BODY]));
    for url in (0..100).map(|number| format!("/{number}")) {
        fetch(get(&replies, &rule, ANN, &url, &[], now)).finish(
            reply(200, &[], body.clone()),
            ReplySource::Backend,
            now,
        );
        assert!(matches!(get(&replies, &rule, ANN, &url, &[], now), LookUp::Hit(_)));
    }
    assert!((max_bytes / 2..=max_bytes).contains(&replies.bytes()));
    let none = Replies::new(0);
    let (_, handling) =
        fetch(get(&none, &rule, ANN, "/", &[], now)).finish(reply(200, &[], "x"), ReplySource::Backend, now);
    assert_eq!((handling, none.bytes()), (Handling::Miss { is_stored: false }, 0));
}
