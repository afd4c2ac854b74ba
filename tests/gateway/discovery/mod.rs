//! Backends that are found through DNS. Every gateway here that looks a name up has `DNS_SERVERS` on loopback.

mod choice;
mod consul;
mod dnsmasq;
mod name_server;
mod outages;
mod records;
mod requests;
mod urls;

use std::cell::Cell;
use std::collections::BTreeSet;
use std::net::SocketAddr;

use futures_util::future::join_all;

use self::name_server::*;
use crate::support::*;

const SERVICE: &str = "_app._tcp.shop.test";
const SERVICE_URL: &str = "srv+http://_app._tcp.shop.test";
/// The load stops by itself after this many requests of each client.
const MAX_REQUESTS: usize = 20_000;

/// `backend` is the entry of `app`. Nothing is retried, so that no failure is hidden.
fn routes(mut backend: Value) -> Value {
    if backend.is_string() {
        backend = json!({ "url": backend });
    }
    // The first request waits this long for the first look-up.
    backend["connect_timeout"] = json!(10_000);
    json!({ "backends": { "app": backend }, "/**": { "backend": "app", "public": true, "retry": 0, "timeout": 20_000 } })
}

fn asking(server: SocketAddr, backend: Value) -> Setup {
    Gateway::with_routes(routes(backend)).env("DNS_SERVERS", server).admin()
}

fn port(backend: &Backend) -> u16 {
    backend.address().port()
}

/// The entries of `addresses` in the admin API.
async fn described(gateway: &Gateway) -> Vec<Value> {
    gateway.admin("GET", "/admin/backends").await.data()[0]["addresses"].as_array().unwrap().clone()
}

async fn addresses(gateway: &Gateway) -> BTreeSet<SocketAddr> {
    described(gateway).await.iter().map(|entry| entry["address"].as_str().unwrap().parse().unwrap()).collect()
}

async fn wait_for_addresses(gateway: &Gateway, backends: &[&Backend]) {
    let expected: BTreeSet<_> = backends.iter().map(|backend| backend.address()).collect();
    eventually(&format!("the addresses {expected:?}"), async || addresses(gateway).await == expected).await;
}

async fn lookups(gateway: &Gateway, result: &str) -> f64 {
    gateway.metric("gateway_dns_lookups_total", &[("backend_service", "app"), ("result", result)]).await
}

/// Waits for two more, so that one of them began after the call.
async fn wait_for_lookups(gateway: &Gateway, result: &str) {
    let before = lookups(gateway, result).await;
    eventually(&format!("look-ups with {result}"), async || lookups(gateway, result).await >= before + 2.0).await;
}

/// How many of `requests` each backend gets.
async fn spread<const N: usize>(gateway: &Gateway, backends: [&Backend; N], requests: usize) -> [usize; N] {
    let count = |backend: &Backend| backend.seen().iter().filter(|seen| seen.path() == "/work").count();
    let before = backends.map(count);
    for _ in 0..requests {
        gateway.get("/work").await.expect(200);
    }
    std::array::from_fn(|at| count(backends[at]) - before[at])
}

/// Under a load of writes, `joins` comes and `leaves` goes, as `publish` tells the registry. None may fail.
async fn replace_an_instance_under_load(gateway: &Gateway, mut publish: impl AsyncFnMut(&[&Backend])) {
    let [stays, leaves, joins] = [(); 3].map(|()| Backend::echo());
    publish(&[&stays, &leaves]).await;
    wait_for_addresses(gateway, &[&stays, &leaves]).await;

    let is_done = Cell::new(false);
    let client = async |_| {
        for sent in 0..MAX_REQUESTS {
            if is_done.get() {
                return sent;
            }
            gateway.post("/orders").body("one").await.expect(200);
            sleep_ms(2).await;
        }
        panic!("the load ended before the changes did");
    };
    let changes = async {
        eventually("load on both", async || stays.count() > 20 && leaves.count() > 20).await;
        publish(&[&stays, &leaves, &joins]).await;
        eventually("load on the newcomer", async || joins.count() > 20).await;
        publish(&[&stays, &joins]).await;
        wait_for_addresses(gateway, &[&stays, &joins]).await;
        let served_more = async || {
            let before = joins.count();
            eventually("more load", async || joins.count() > before + 50).await;
        };
        served_more().await;
        leaves.stop().await;
        served_more().await;
        is_done.set(true);
    };
    let (sent, ()) = tokio::join!(join_all((0..4).map(client)), changes);

    assert_eq!(sent.iter().sum::<usize>(), stays.count() + leaves.count() + joins.count());
    assert!(stays.connections() <= 8, "one for each client and worker, not {}", stays.connections());
    assert_eq!(gateway.metric("api_gateway_backend_error_total", &[]).await, 0.0);
    assert_eq!(gateway.metric("gateway_backend_addresses", &[("backend_service", "app")]).await, 2.0);
}
