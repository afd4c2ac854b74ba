//! The load: each kind of caller sends at a steady pace, however slow the replies.

use std::cell::{Cell, RefCell};
use std::ops::Range;
use std::time::{Duration, Instant};

use futures_util::{StreamExt, future::join_all, stream};
use tokio::time::{MissedTickBehavior, interval};

use super::{site::Site, withdrawals::Withdrawal};
use crate::support::*;

/// A change written to Redis holds on every gateway within this time.
pub const FRESHNESS: Duration = Duration::from_secs(1);
const MAX_IN_FLIGHT: usize = 40;
/// With longer pauses the gateway's timeouts expire although nothing is broken.
const STALL: Duration = Duration::from_millis(300);
/// How many of the latest withdrawn tokens keep trying.
const WITHDRAWN_IN_USE: usize = 25;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Caller {
    Reader,
    Writer,
    SlowWriter,
    Partner,
    Newcomer,
    /// Never had access, for one reason after another.
    Outsider,
    /// Had access until lately.
    Withdrawn,
    /// Asks for twice its rate or more, which is counted on that Redis master.
    OverRate(usize),
    OverQuota,
    /// Keeps a stream open, and has access throughout.
    Listener,
    /// Opened a stream, and then lost access.
    WithdrawnListener,
}

impl Caller {
    /// Those that send requests at a steady pace.
    #[rustfmt::skip]
    pub const PACED: [Self; 11] = [
        Self::Reader, Self::Writer, Self::SlowWriter, Self::Partner, Self::Newcomer, Self::Outsider, Self::Withdrawn,
        Self::OverRate(0), Self::OverRate(1), Self::OverRate(2), Self::OverQuota,
    ];

    pub fn is_writer(self) -> bool {
        matches!(self, Self::Writer | Self::SlowWriter)
    }

    /// One that every gateway has served before.
    pub fn is_known(self) -> bool {
        self.is_allowed() && self != Self::Newcomer
    }

    pub fn is_allowed(self) -> bool {
        matches!(self, Self::Reader | Self::Writer | Self::SlowWriter | Self::Partner | Self::Newcomer)
    }
}

#[derive(Debug)]
pub struct Sample {
    pub caller: Caller,
    /// The request's `X-Trace-ID`, by which it is found at a backend.
    pub id: String,
    pub sent: Instant,
    pub done: Instant,
    /// The status and `error_type`, or 0 and what became of the connection.
    pub outcome: (u16, String),
    /// For a withdrawn caller, an index into [`Load::withdrawals`].
    pub withdrawal: Option<usize>,
}

impl Sample {
    /// Sends a request.
    pub async fn take(caller: Caller, call: Call, withdrawal: Option<usize>) -> Self {
        let (id, sent) = (unique("load"), Instant::now());
        let reply = call.header("x-trace-id", &id).try_send().await;
        let outcome = reply.map_or_else(|error| (0, format!("{error:?}")), |reply| reply.outcome());
        Self { caller, id, sent, done: Instant::now(), outcome, withdrawal }
    }
}

pub struct Load<'s> {
    pub site: &'s Site,
    pub member: String,
    guest: String,
    revoked: String,
    forged: String,
    over_rate: Vec<String>,
    pub withdrawals: RefCell<Vec<Withdrawal>>,
    pub daily_quota: usize,
    /// When this process, which also runs the backends and services, could not keep up.
    pub stalls: RefCell<Vec<Range<Instant>>>,
    pub is_running: Cell<bool>,
}

impl<'s> Load<'s> {
    pub async fn prepare(site: &'s Site, daily_quota: usize) -> Self {
        let cluster = site.cluster.lock().await;
        for (key, quota) in [("partner", "-1".to_owned()), ("metered", daily_quota.to_string())] {
            let (record, config) = (format!("apikey:{}", sha256_hex(key)), format!("tenant:{key}:config"));
            cluster.run(&["HSET", &record, "tenant_id", key, "tier", "enterprise", "expires_at", "0"]).await;
            cluster.run(&["HSET", &config, "rate_per_sec", "1000", "burst", "1000", "daily_quota", &quota]).await;
        }
        let mut over_rate = Vec::new();
        for master in 0..3 {
            let user = cluster
                .name_on(master, |user| format!("ratelimit:gcra:user:default:t1:{user}:GET:/limited:caller-second"))
                .await;
            over_rate.push(site.issuer.token(json!({ "sub": user })));
        }
        let revoked = site.issuer.token(json!({ "jti": "revoked" }));
        site.token_service.deactivate(&revoked);
        cluster.run(&["SET", "revoked:revoked", "true"]).await;
        // The first fault may kill a master, and the run means nothing without these records.
        cluster.until_replicated().await;
        let header = json!({ "alg": "ES256", "kid": site.issuer.key().kid });
        Self {
            site,
            member: site.issuer.token(json!({})),
            guest: site.issuer.token(json!({ "sub": "guest", "permissions": ["order.use"] })),
            revoked,
            forged: SigningKey::generate("ES256").sign_with_header(&header, &claims(json!({}))),
            over_rate,
            withdrawals: RefCell::default(),
            daily_quota,
            stalls: RefCell::default(),
            is_running: Cell::new(true),
        }
    }

    pub fn stop(&self) {
        self.is_running.set(false);
    }

    /// Each caller sends a request every `period`.
    pub async fn run(&self, period: Duration) -> Vec<Sample> {
        let callers = join_all(Caller::PACED.map(|caller| self.drive(caller, period)));
        let (samples, listeners, leavers, ()) =
            tokio::join!(callers, self.keep_listening(), self.keep_withdrawing(), self.watch_for_stalls());
        samples.into_iter().flatten().flatten().chain(listeners).chain(leavers).chain(self.site.probes.take()).collect()
    }

    async fn watch_for_stalls(&self) {
        while self.is_running.get() {
            let start = Instant::now();
            sleep_ms(10).await;
            self.stalls.borrow_mut().extend((start.elapsed() > STALL).then(|| start..Instant::now()));
        }
    }

    async fn drive(&self, caller: Caller, period: Duration) -> Vec<Option<Sample>> {
        let mut pace = interval(period);
        pace.set_missed_tick_behavior(MissedTickBehavior::Skip);
        let ticks = stream::poll_fn(|cx| pace.poll_tick(cx).map(|tick| self.is_running.get().then_some(tick)));
        ticks.enumerate().map(|(turn, _)| self.send(caller, turn)).buffer_unordered(MAX_IN_FLIGHT).collect().await
    }

    async fn send(&self, caller: Caller, turn: usize) -> Option<Sample> {
        let (gateway, mut withdrawal) = (self.site.balance(turn), None);
        let orders = || gateway.get("/orders");
        let call = match caller {
            Caller::Reader => orders().bearer(&self.member),
            Caller::Writer => {
                let method = ["POST", "PUT", "PATCH", "DELETE"][turn % 4];
                gateway.request(method, "/orders/1").bearer(&self.member).json(json!({ "turn": turn }))
            }
            Caller::SlowWriter => gateway.post("/exports").bearer(&self.member),
            Caller::Partner => gateway.get("/partner").api_key("partner"),
            Caller::Newcomer => orders().bearer(&self.site.newcomer()),
            Caller::Outsider => match turn % 7 {
                0 => orders(),
                1 => orders().bearer(&self.guest),
                2 => orders().bearer(&self.revoked),
                3 => orders().bearer(&self.forged),
                4 => orders().bearer(self.site.retired_tokens.borrow().last()?),
                5 => gateway.get("/users/u2").bearer(&self.member),
                _ => gateway.get("/partner").api_key(&unique("key")),
            },
            Caller::Withdrawn => {
                let withdrawals = self.withdrawals.borrow();
                let due = withdrawals.partition_point(|withdrawal| withdrawal.at.elapsed() >= FRESHNESS);
                // The newest is the likeliest to be stale, so it gets every other turn.
                let back = if turn.is_multiple_of(2) { 0 } else { turn % WITHDRAWN_IN_USE };
                orders().bearer(&withdrawals[*withdrawal.insert(due.checked_sub(1 + back)?)].token)
            }
            Caller::OverRate(master) => gateway.get("/limited").bearer(&self.over_rate[master]),
            Caller::OverQuota => gateway.get("/partner").api_key("metered"),
            Caller::Listener | Caller::WithdrawnListener => unreachable!("they send no requests at a pace"),
        };
        Some(Sample::take(caller, call, withdrawal).await)
    }
}
