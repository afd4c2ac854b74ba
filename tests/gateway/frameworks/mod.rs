//! Real Express, Flask, FastAPI and Django apps behind the gateway. However a request is written,
//! none of them may act on a route or a value that the rules forbid.
//!
//! `FRAMEWORK_SEED` and `FRAMEWORK_CASES` choose other generated requests, or more of them.

mod apps;
mod honest;
mod oracle;
mod request;
mod rules;
mod spellings;

use std::collections::BTreeSet;

use futures_util::future::join_all;

use self::apps::{App, FRAMEWORKS};
use self::request::Request;
use self::spellings::FAMILIES;
use crate::support::*;

const USUAL_CASES: usize = 900;

fn setting<T: std::str::FromStr>(name: &str, usual: T) -> T {
    std::env::var(name).map_or(usual, |text| text.parse().unwrap_or_else(|_| panic!("{name} is not a number")))
}

#[tokio::test]
async fn apps_act_on_every_honest_request_and_on_nothing_forbidden() {
    let seed = setting("FRAMEWORK_SEED", 1);
    let generated = spellings::generate(seed, setting("FRAMEWORK_CASES", USUAL_CASES).max(USUAL_CASES));
    let issuer = Issuer::start();

    let failures = join_all(FRAMEWORKS.map(async |framework| {
        let app = App::start(framework).await;
        let gateway = Gateway::with_routes(rules::route_file(&app.url())).issuer(&issuer).env("ACCESS_LOG", false);
        let gateway = gateway.start().await;
        let token = issuer.token(rules::caller(&[]));
        let mut failures = honest::failures(&app, &gateway, &issuer).await;
        failures.extend(blind_spots(&app, &token, &generated[..USUAL_CASES]).await);
        failures.extend(forbidden_acts(&app, &gateway, &token, &generated).await);
        failures.iter().map(|failure| format!("{framework:?}: {failure}")).collect::<Vec<_>>()
    }));
    let failures = failures.await.concat();
    assert!(failures.is_empty(), "{} failures with seed {seed}:\n{}", failures.len(), failures.join("\n"));
}

/// With no gateway the oracle must object in every family and on every guarded route, or its
/// silence behind the gateway would prove nothing.
async fn blind_spots(app: &App, token: &str, generated: &[(&str, Request)]) -> Vec<String> {
    let outcomes = app.send_all(app.address, generated.iter().map(|(_, request)| (request, token))).await;
    let mut unseen: BTreeSet<&str> = FAMILIES.iter().map(|(name, _)| *name).chain(rules::guarded_routes()).collect();
    if !app.framework.overrides_methods() {
        unseen.remove("method");
    }
    for ((family, request), outcome) in generated.iter().zip(&outcomes) {
        if let Some(report) =
            outcome.report.as_ref().filter(|report| oracle::objection(app.framework, request, report).is_some())
        {
            unseen.remove(family);
            unseen.remove(report.route.as_str());
        }
    }
    unseen.iter().map(|name| format!("even with no gateway, the oracle saw nothing wrong in {name:?}")).collect()
}

async fn forbidden_acts(app: &App, gateway: &Gateway, token: &str, generated: &[(&str, Request)]) -> Vec<String> {
    let outcomes = app.send_all(gateway.address, generated.iter().map(|(_, request)| (request, token))).await;
    let mut failures = Vec::new();
    let mut all_refused: BTreeSet<&str> = FAMILIES.iter().map(|(name, _)| *name).collect();
    for ((family, request), outcome) in generated.iter().zip(&outcomes) {
        let Some(report) = &outcome.report else { continue };
        all_refused.remove(family);
        if let Some(objection) = oracle::objection(app.framework, request, report) {
            failures.push(format!("{family}: {objection}\n    {request}\n    {outcome}"));
        }
    }
    failures.extend(all_refused.iter().map(|family| format!("no request of the family {family:?} reached the app")));
    failures
}
