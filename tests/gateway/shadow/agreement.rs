//! A gateway that has a file as its candidate, against one that serves it, over generated files and requests.

#[allow(dead_code, clippy::duplicate_mod, reason = "the tests of `explain` use other parts of it")]
#[path = "../../../src/policy/samples.rs"]
mod samples;

use proptest::strategy::{Strategy, ValueTree};
use proptest::test_runner::{Config, RngSeed, TestRunner, contextualize_config};

use super::*;

const PAIRS: u32 = 45;
const REQUESTS_A_PAIR: usize = 50;

/// What both gateways call.
struct Platform {
    backend: Backend,
    issuer: Issuer,
    authorizer: Backend,
    user_sub: PermissionService,
    redis: Redis,
}

/// A request as bytes, and the address to send it from.
type Sample = (String, std::net::IpAddr);

impl Platform {
    async fn start() -> Self {
        let user_sub = PermissionService::start();
        for (user, tenant, held) in [
            ("a", "a", &["p", "q"][..]),
            ("a", "1", &["q"]),
            ("a", "", &["p"]),
            ("1", "a", &["p"]),
            ("p|a", "a", &["p"]),
        ] {
            user_sub.grant(user, tenant, held);
        }
        let authorizer = Backend::new(|seen| Answer::json(200, json!({ "decision": seen.body.len() % 3 != 0 })));
        Self { backend: Backend::echo(), issuer: Issuer::start(), authorizer, user_sub, redis: Redis::start().await }
    }

    fn complete(&self, file: &Value) -> Value {
        let mut file = file.clone();
        file["backends"] = json!({ "one": self.backend.url(), "two": self.backend.url() });
        file["authorizers"]["pdp"]["url"] = self.authorizer.url().into();
        file
    }

    async fn serve(&self, setup: Setup) -> Gateway {
        let keys = json!({ "keys": [self.issuer.key().jwk()] }).to_string();
        let setup = setup.file("partners.json", keys).issuer(&self.issuer).permissions(&self.user_sub);
        setup.admin().redis(&self.redis).env("TRUSTED_PROXIES", "127.0.0.2/31").start().await
    }

    /// With a real token or key in place of the request's claims.
    async fn on_the_wire(&self, gateway: &Gateway, request: &Value) -> Sample {
        let (claims, mut headers) = (&request["claims"], request["headers"].as_object().unwrap().clone());
        if let Some(key) = headers.get_mut("x-api-key") {
            let new =
                json!({ "tenant_id": claims["tenant"], "tier": "enterprise", "permissions": claims["permissions"] });
            *key = gateway.admin("POST", "/admin/keys").json(new).await.data()["key"].take();
        } else if !claims.is_null() {
            let (name, before) = if claims["n"] == "5" { ("cookie", "session=") } else { ("authorization", "Bearer ") };
            headers.insert(name.into(), format!("{before}{}", self.issuer.token(claims.clone())).into());
        }
        let [method, path, body, client] =
            ["method", "path", "body", "client_ip"].map(|name| request[name].as_str().unwrap_or_default());
        let fields: String =
            headers.iter().map(|(name, value)| format!("{name}: {}\r\n", value.as_str().unwrap())).collect();
        let rest = match body.len() % 3 {
            1 => format!("transfer-encoding: chunked\r\n\r\n{:x}\r\n{body}\r\n0\r\n\r\n", body.len()),
            _ => format!("content-length: {}\r\n\r\n{body}", body.len()),
        };
        (format!("{method} {path} HTTP/1.1\r\nhost: a.test\r\n{fields}{rest}"), client.parse().unwrap())
    }
}

async fn admits(gateway: &Gateway, (bytes, client): &Sample) -> bool {
    let mut wire = Wire::connect_from(*client, gateway.address).await;
    wire.send(bytes).await;
    let head = wire.read_head().await.expect("a reply");
    assert!(head[9..].starts_with(['2', '4']) && !head[9..].starts_with("429"), "{head}");
    head[9..].starts_with('2')
}

#[tokio::test]
async fn a_verdict_is_what_a_gateway_on_the_candidate_decides() {
    let config = contextualize_config(Config { cases: PAIRS, rng_seed: RngSeed::Fixed(11), ..Config::default() });
    let (pairs, mut runner) = (config.cases, TestRunner::new(config));
    let requests = proptest::collection::vec(samples::request(), REQUESTS_A_PAIR);
    let sample = (samples::edited_route_file(), samples::route_file(), requests);
    let (platform, mut totals) = (Platform::start().await, [0; 5]);
    for pair in 0..pairs as usize {
        let ((live, edited), unrelated, requests) = sample.new_tree(&mut runner).unwrap().current();
        let candidate = [&live, &edited, &unrelated, &edited, &unrelated][pair % 5];
        let (live, candidate) = (platform.complete(&live), platform.complete(candidate));
        let (shadowed, real) = tokio::join!(
            platform.serve(shadowing(&live, &candidate)),
            platform.serve(Gateway::with_routes(&candidate))
        );
        report_when(&shadowed, |shown| shown["hash"].is_string()).await;

        // In the order of `CHANGES`.
        let mut by_true_change = [const { Vec::new() }; 3];
        for request in &requests {
            let sample = platform.on_the_wire(&shadowed, request).await;
            match tokio::join!(admits(&shadowed, &sample), admits(&real, &sample)) {
                (false, true) => by_true_change[1].push(sample),
                (true, false) => by_true_change[2].push(sample),
                _ => by_true_change[0].push(sample),
            }
        }
        counted_since(&shadowed, [0; 5], requests.len()).await;

        for (change, samples) in by_true_change.iter().enumerate() {
            let before = counts(&shadowed).await;
            for sample in samples {
                admits(&shadowed, sample).await;
            }
            let gained = counted_since(&shadowed, before, samples.len()).await;
            let unknown = if live == candidate { 0 } else { gained[3] };
            let context = format!("{gained:?} for {} in {samples:#?}\nfrom {live}\nto {candidate}", CHANGES[change]);
            assert_eq!(gained[change] + unknown, samples.len(), "{context}\n{}", report(&shadowed).await);
            totals = std::array::from_fn(|at| totals[at] + gained[at]);
        }
    }
    let [same, would_admit, would_refuse, unknown, _] = totals;
    assert!(would_admit >= 20 && would_refuse >= 20 && (1..same / 4).contains(&unknown), "{totals:?}");
}
