//! The answers that a dry run gives the stages in place of look-ups. The request's `claims` are
//! taken for what a valid token or key would establish, and nothing is counted or sent.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use aws_lc_rs::digest::{SHA256, digest};
use bytes::Bytes;
use http::{HeaderMap, HeaderName, header::COOKIE};
use http_body_util::BodyExt;
use parking_lot::Mutex;
use serde::Serialize;

use crate::{
    access::{Answer, Claims, ClaimsError, CredentialKind, Identity, Permissions, Question, Verdict},
    auth::{Asker, Caller, Validity},
    config::model::{CredentialPlace, EndStreams},
    envelope::{Content, ErrorKind, Refusal, Reply},
    pipeline::{Exchange, FORWARDED_PREFIX, LookUp, Principal, Route, Services},
};

pub struct DryRun<'a> {
    pub claims: Option<&'a str>,
    pub answer: Option<Answer>,
    pub leeway: Duration,
    pub received: Mutex<Received>,
}

/// What the backend got.
#[derive(Default)]
pub struct Received {
    /// `None` unless all of the request reached it.
    pub whole: Option<Forwarded>,
    pub body: Vec<Bytes>,
}

#[derive(Debug, Serialize)]
pub struct Forwarded {
    /// With the backend's prefix and the query.
    pub path: String,
    /// Less those made anew for each request: `Host`, `X-Forwarded-*`, the body's framing and the trace id.
    pub headers: BTreeMap<String, String>,
}

impl Services for DryRun<'_> {
    async fn token(&self, _: &str, route: Route<'_>, look_up: LookUp<'_>) -> Result<Principal, Refusal> {
        let unverified =
            || Refusal::new(ErrorKind::InvalidToken, "A dry run verifies no token. Give its claims instead.");
        let claims = self.claims.ok_or_else(unverified)?;
        let caller = Caller::user(identity(claims, route)?)?;
        // Unlike in a real token, `exp` may be left out.
        let times: serde_json::Value = serde_json::from_str(claims).unwrap_or_default();
        let expiry = times["exp"].as_f64().unwrap_or(f64::INFINITY);
        Validity::new(times["nbf"].as_f64(), expiry, self.leeway).check(look_up.time)?;
        Ok(Principal::Uncached(Box::new(caller), CredentialKind::Token))
    }

    async fn check_revocation(&self, _: &Principal, _: LookUp<'_>) -> Result<(), Refusal> {
        Ok(())
    }

    async fn api_key(&self, key: &str, _: LookUp<'_>) -> Result<(Principal, Arc<Permissions>), Refusal> {
        let invalid = |error: ClaimsError| Refusal::new(ErrorKind::InvalidApiKey, error.to_string());
        let described = Identity::from_claims(self.claims.unwrap_or("{}").as_bytes()).map_err(invalid)?;
        let identity = described.tenant_id.as_deref().map(Identity::for_api_key).unwrap_or_default();
        let caller = Caller::api_key(identity, &hex::encode(digest(&SHA256, key.as_bytes()))).map_err(invalid)?;
        Ok((Principal::Uncached(Box::new(caller), CredentialKind::ApiKey), Arc::new(described.token_permissions())))
    }

    async fn permissions(&self, user: &Caller, _: LookUp<'_>) -> Result<Arc<Permissions>, Refusal> {
        Ok(self.permissions_of(user))
    }

    async fn permissions_in(&self, user: &Caller, _: &str, _: LookUp<'_>) -> Result<Arc<Permissions>, Refusal> {
        Ok(self.permissions_of(user))
    }

    async fn authorize(&self, _: &Question<'_>, _: Asker<'_>) -> Answer {
        self.answer.unwrap_or(Answer::Missing)
    }

    async fn limit_early(&self, exchange: &mut Exchange<'_>) -> Result<(), Refusal> {
        Ok(note_limits(exchange, true)?)
    }

    async fn limit(&self, exchange: &mut Exchange<'_>) -> Result<(), Refusal> {
        note_limits(exchange, false)?;
        let cost = exchange.route()?.rule.cost;
        if cost != 1 && exchange.principal.caller().is_some() {
            exchange.seen.note("cost", Verdict::Note, || format!("{cost} units of the tenant's rate and quotas"));
        }
        Ok(())
    }

    async fn forward(&self, exchange: &mut Exchange<'_>) -> Result<Reply, Refusal> {
        let ends = match exchange.route()?.rule.end_streams {
            EndStreams::Never => Some("stays open whatever becomes of the caller's access"),
            EndStreams::OnWithdrawal => None,
            EndStreams::OnExpiry => Some("ends when access is withdrawn or the credential expires"),
        };
        if let Some(ends) = ends {
            exchange.seen.note("end_streams", Verdict::Note, || format!("a stream {ends}"));
        }
        // The body's guard decides as the body is read.
        while let Some(frame) = exchange.body.frame().await {
            self.received.lock().body.extend(frame.map_err(|_| ErrorKind::MalformedRequest)?.into_data());
        }
        let backends = &exchange.route()?.rules.file.backends;
        let backend = exchange.backend.and_then(|index| backends.get(index));
        let (backend, target) = backend.zip(exchange.target.as_ref()).ok_or(ErrorKind::Internal)?;
        let prefix = backend.shown_base_path(target.is_path_empty);
        let target = &target.path_and_query.as_str()[usize::from(target.is_path_empty && !prefix.is_empty())..];
        let rule = exchange.route()?.rule;
        let mut headers = shown(&exchange.headers, &rule.requirements.credentials().token_from);
        if exchange.stripped > 0 && !rule.request_headers.names().any(|name| name == FORWARDED_PREFIX) {
            headers.remove(FORWARDED_PREFIX.as_str());
        }
        for (name, written) in &rule.request_headers.unfilled {
            headers.entry(name.to_string()).and_modify(|value| value.clone_from(written));
        }
        headers.insert("x-service".into(), backend.name.to_string());
        self.received.lock().whole = Some(Forwarded { path: format!("{prefix}{target}"), headers });
        Ok(Reply::new(Content::Whole(Bytes::new())))
    }
}

impl DryRun<'_> {
    /// The `permissions` among the claims stand for what a look-up would find.
    fn permissions_of(&self, user: &Caller) -> Arc<Permissions> {
        match self.claims.filter(|_| user.identity.payload().is_empty()) {
            Some(beside_certificate) => {
                Arc::new(Identity::from_claims(beside_certificate.as_bytes()).unwrap_or_default().token_permissions())
            }
            None => user.token_permissions(),
        }
    }
}

fn note_limits(exchange: &mut Exchange<'_>, is_early: bool) -> Result<(), ErrorKind> {
    for limit in exchange.route()?.rule.rate_limits.iter().filter(|limit| limit.count_refused == is_early) {
        exchange.seen.note("limit", Verdict::Note, || format!("{limit}; not counted in a dry run"));
    }
    Ok(())
}

/// As for a token whose signature is good. Claims without `iss` are an introspection's answer, if only that can be.
fn identity(claims: &str, Route { rules, rule }: Route) -> Result<Identity, ClaimsError> {
    let (claims, issuers) = (Claims::parse(claims.as_bytes())?, &rules.file.issuers);
    let accepted = rule.requirements.issuers().ok_or(ClaimsError::Issuer)?;
    let identity = match &accepted.opaque {
        Some(issuer) if !accepted.has_default && claims.iss()?.is_none() => Identity::of_answer(&claims, issuer)?,
        _ => {
            let issuer = issuers.of_token(&claims)?;
            accepted.admit(issuer.map(Arc::as_ref))?;
            match issuer.filter(|issuer| issuer.takes_opaque_tokens()) {
                Some(issuer) => Identity::of_answer(&claims, issuer)?,
                None => Identity::of_token(&claims, issuer)?,
            }
        }
    };
    issuers.check_ids(&identity).map(|()| identity)
}

/// Credentials are hidden.
fn shown(headers: &HeaderMap, token_from: &[CredentialPlace]) -> BTreeMap<String, String> {
    let holds_token = |name: &HeaderName| {
        token_from
            .iter()
            .any(|it| it.header() == Some(name) || matches!(it, CredentialPlace::Cookie(_)) && name == COOKIE)
    };
    let shown = headers.keys().filter_map(|name| {
        let value = match name.as_str() {
            "host" | "expect" | "te" | "content-length" | "x-trace-id" => return None,
            "x-forwarded-for" | "x-forwarded-host" | "x-forwarded-proto" => return None,
            "authorization" | "x-api-key" => "(hidden)".into(),
            _ if holds_token(name) => "(hidden)".into(),
            name => {
                let values = headers.get_all(name).iter().map(|value| String::from_utf8_lossy(value.as_bytes()));
                values.collect::<Vec<_>>().join(", ")
            }
        };
        Some((name.to_string(), value))
    });
    shown.collect()
}
