//! Random histories of reads, slow fetches, writes and purges, held against a plain list of what may be served.

use http::header::{ETAG, IF_NONE_MATCH};
use proptest::{collection::vec, option, prelude::*, sample::select};

use super::*;

const CALLERS: [Someone; 8] = [
    Someone("ann", Some("acme")),
    Someone("bob", Some("acme")),
    Someone("ann", Some("zeta")),
    Someone("cy", None),
    Someone("di", None),
    Someone("1.1.1.1", None),
    Someone("1.1.1.1", Some("acme")),
    Someone("2.2.2.2", Some("acme")),
];
const PATHS: [&str; 2] = ["/a/1", "/b"];

#[derive(Debug, Clone, Copy, PartialEq)]
enum Says {
    Nothing,
    MaxAge3,
    VaryLanguage,
    Private,
    NoCache,
    NoStore,
    SetCookie,
}

#[derive(Debug, Clone, Copy)]
struct Asked {
    who: Someone,
    path: usize,
    language: &'static str,
    no_cache: bool,
    /// Sends `If-None-Match` with the backend's present version.
    is_conditional: bool,
}

#[derive(Debug, Clone)]
enum Step {
    /// Unless it is slow, its fetch ends at once.
    Get(Asked, bool),
    EndFetch(usize),
    FailFetch(usize),
    /// The backend changes a resource: by a write through the gateway, or behind its back.
    Change(usize, Says, bool),
    Purge(Option<&'static str>, Option<&'static str>),
    Wait(u64),
}

/// One trip to the backend. Its place in the list is the body that it brings.
struct Trip {
    asked: Asked,
    version: usize,
    says: Says,
    began: Instant,
    /// The trip whose body it ended with, and when.
    ended: Option<(usize, Instant)>,
    is_purged: bool,
}

struct Model {
    per: &'static str,
    versions: [(usize, Says); 2],
    trips: Vec<Trip>,
    /// For each path, the trip that ended last.
    latest: [Option<usize>; 2],
}

impl Model {
    fn shares(&self, a: Someone, b: Someone) -> bool {
        let named_tenant = |it: Someone| it.1.filter(|_| it.is_anonymous());
        match self.per {
            "everyone" => named_tenant(a) == named_tenant(b),
            "tenant" if a.names().1.is_some() => a.names().1 == b.names().1,
            _ => a == b,
        }
    }

    /// Whether what `trip` brought is meant for this request too.
    fn fits(&self, trip: &Trip, asked: Asked) -> bool {
        trip.asked.path == asked.path
            && self.shares(trip.asked.who, asked.who)
            && match trip.says {
                Says::NoStore | Says::SetCookie => false,
                Says::Private => trip.asked.who == asked.who && !asked.who.is_anonymous(),
                Says::VaryLanguage => trip.asked.language == asked.language,
                Says::Nothing | Says::MaxAge3 | Says::NoCache => true,
            }
    }

    fn is_fresh_for(&self, trip: &Trip, asked: Asked, now: Instant) -> bool {
        let is_fresh = |(_, ended): (usize, Instant)| match trip.says {
            Says::NoCache => false,
            Says::MaxAge3 => now < trip.began + Duration::from_secs(3),
            _ => now < ended + TTL,
        };
        !trip.is_purged && !asked.no_cache && self.fits(trip, asked) && trip.ended.is_some_and(is_fresh)
    }

    fn purge(&mut self, prefix: &str, tenant: Option<&str>) {
        for trip in self.trips.iter_mut().filter(|trip| PATHS[trip.asked.path].starts_with(prefix)) {
            let who = trip.asked.who;
            let serves_all = self.per == "everyone" && !(who.is_anonymous() && who.1.is_some());
            trip.is_purged |= tenant.is_none() || serves_all || who.1 == tenant;
        }
    }

    fn check_hit(&self, asked: Asked, hit: &Reply, now: Instant) {
        let is_source = |trip: &&Trip| match hit.status().as_u16() {
            304 => asked.is_conditional && trip.version == self.versions[asked.path].0,
            _ => {
                trip.ended.is_some_and(|(body, _)| body.to_string() == text(hit) && self.fits(&self.trips[body], asked))
            }
        };
        assert!(self.trips.iter().filter(is_source).any(|trip| self.is_fresh_for(trip, asked, now)), "{asked:?}");
        assert!(!hit.headers().contains_key("set-cookie"));
    }

    fn end(&mut self, index: usize, fetch: Box<Fetch>, now: Instant) {
        let Trip { asked, version, says, .. } = self.trips[index];
        let tag = format!("\"{version}\"");
        let mut sent = fields(if asked.is_conditional { &[("if-none-match", "")] } else { &[] });
        sent.values_mut().for_each(|value| *value = tag.parse().unwrap());
        fetch.set_conditions(&mut sent);
        let said = match says {
            Says::Nothing => ("x-nothing", ""),
            Says::MaxAge3 => ("cache-control", "max-age=3"),
            Says::VaryLanguage => ("vary", "Accept-Language"),
            Says::Private => ("cache-control", "private"),
            Says::NoCache => ("cache-control", "no-cache"),
            Says::NoStore => ("cache-control", "no-store"),
            Says::SetCookie => ("set-cookie", "a=1"),
        };
        let (status, body) = if sent.get(IF_NONE_MATCH).is_some_and(|it| *it == tag) {
            (304, String::new())
        } else {
            (200, index.to_string())
        };
        let (got, handling) = fetch.finish(reply(status, &[("etag", &tag), said], body), ReplySource::Backend, now);
        assert_eq!(got.headers()[ETAG], tag);
        assert_eq!(got.status() == 304, asked.is_conditional);
        let earlier = |trip: &&Trip| trip.version == version && self.fits(trip, asked);
        let body = match (got.status().as_u16(), handling) {
            (200, Handling::Revalidated) => {
                Some(text(&got).parse().unwrap()).inspect(|body: &usize| assert!(earlier(&&self.trips[*body])))
            }
            _ if status == 200 => Some(index),
            // The client has had no body, so the model learns which was confirmed only from a later hit.
            (_, Handling::Revalidated) => Some(usize::MAX),
            _ => None,
        };
        match body {
            Some(usize::MAX) => {
                let bodies: Vec<_> = self.trips.iter().filter(earlier).filter_map(|trip| Some(trip.ended?.0)).collect();
                assert!(!bodies.is_empty(), "nothing was there to confirm");
                for body in bodies {
                    self.trips.push(Trip { ended: Some((body, now)), ..self.trips[index] });
                }
                self.latest[asked.path] = Some(self.trips.len() - 1);
            }
            Some(body) => (self.trips[index].ended, self.latest[asked.path]) = (Some((body, now)), Some(index)),
            None => {}
        }
    }
}

fn step() -> impl Strategy<Value = Step> {
    let rarely = || proptest::bool::weighted(0.15);
    let asked = (select(&CALLERS[..]), 0..PATHS.len(), select(&["en", "de"][..]), rarely(), rarely());
    let asked = asked.prop_map(|(who, path, language, no_cache, is_conditional)| Asked {
        who,
        path,
        language,
        no_cache,
        is_conditional,
    });
    let says = select(
        &[
            Says::Nothing,
            Says::MaxAge3,
            Says::VaryLanguage,
            Says::Private,
            Says::NoCache,
            Says::NoStore,
            Says::SetCookie,
        ][..],
    );
    let (prefix, tenant) = (option::of(select(&["/a", "/b", "/c"][..])), option::of(select(&["acme", "zeta"][..])));
    prop_oneof![
        20 => (asked, proptest::bool::weighted(0.25)).prop_map(|(asked, is_slow)| Step::Get(asked, is_slow)),
        4 => (0..4_usize).prop_map(Step::EndFetch),
        1 => (0..4_usize).prop_map(Step::FailFetch),
        2 => (0..PATHS.len(), says, any::<bool>()).prop_map(|(path, says, is_write)| Step::Change(path, says, is_write)),
        1 => (prefix, tenant).prop_map(|(prefix, tenant)| Step::Purge(prefix, tenant)),
        2 => (1..8_u64).prop_map(Step::Wait),
    ]
}

fn play(per: &'static str, steps: Vec<Step>) {
    let (replies, rule, mut now) = (Replies::new(1 << 20), rule(per), Instant::now());
    let mut model =
        Model { per, versions: [(0, Says::Nothing), (0, Says::VaryLanguage)], trips: Vec::new(), latest: [None; 2] };
    let mut pending: Vec<(usize, Box<Fetch>)> = Vec::new();
    for step in steps {
        now += Duration::from_millis(1);
        match step {
            Step::Get(asked, is_slow) => {
                let (version, says) = model.versions[asked.path];
                let tag = format!("W/\"{version}\"");
                let mut sent = vec![("accept-language", asked.language)];
                sent.extend(asked.no_cache.then_some(("cache-control", "no-cache")));
                sent.extend(asked.is_conditional.then_some(("if-none-match", &*tag)));
                let found = get(&replies, &rule, asked.who, PATHS[asked.path], &sent, now);
                let latest = model.latest[asked.path].map(|index| &model.trips[index]);
                let must_hit = latest.is_some_and(|trip| model.is_fresh_for(trip, asked, now));
                assert!(!must_hit || matches!(found, LookUp::Hit(_)), "{asked:?} missed");
                match found {
                    LookUp::Hit(hit) => model.check_hit(asked, &hit, now),
                    LookUp::Wait(_) => {
                        let mut flying = pending.iter().map(|(index, _)| &model.trips[*index]);
                        let may_serve =
                            |it: &Trip| it.asked.path == asked.path && model.shares(it.asked.who, asked.who);
                        assert!(!asked.no_cache && flying.any(|trip| !trip.is_purged && may_serve(trip)));
                    }
                    LookUp::Fetch(fetch) => {
                        model.trips.push(Trip { asked, version, says, began: now, ended: None, is_purged: false });
                        match model.trips.len() - 1 {
                            index if is_slow => pending.push((index, fetch)),
                            index => model.end(index, fetch, now),
                        }
                    }
                    LookUp::NoCopy => panic!("nobody asked only for a copy"),
                }
            }
            Step::EndFetch(at) if at < pending.len() => {
                let (index, fetch) = pending.remove(at);
                model.end(index, fetch, now);
            }
            Step::FailFetch(at) if at < pending.len() => {
                let (index, fetch) = pending.remove(at);
                if let Some(stale) = fetch.recall(now) {
                    let is_source = |trip: &&Trip| trip.ended.is_some_and(|(body, _)| body.to_string() == text(&stale));
                    let may_serve = |it: &Trip| {
                        !it.is_purged && it.says != Says::NoCache && model.fits(it, model.trips[index].asked)
                    };
                    assert!(model.trips.iter().filter(is_source).any(may_serve));
                }
                fetch.fail();
            }
            Step::EndFetch(_) | Step::FailFetch(_) => {}
            Step::Change(path, says, is_write) => {
                model.versions[path] = (model.versions[path].0 + 1, says);
                if is_write {
                    replies.purges.drop_path(PathId::of(PATHS[path]), now);
                    model.purge(PATHS[path], None);
                }
            }
            Step::Purge(prefix, tenant) => {
                replies.purges.purge(prefix, tenant);
                model.purge(prefix.unwrap_or_default(), tenant);
            }
            Step::Wait(seconds) => now += Duration::from_secs(seconds),
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(1000))]

    #[test]
    fn the_cache_serves_only_what_the_model_allows_and_what_it_last_kept(
        per in select(&["caller", "tenant", "everyone"][..]),
        steps in vec(step(), 1..120),
    ) {
        play(per, steps);
    }
}
