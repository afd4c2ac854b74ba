//! The simulations again, with the Lua scripts in a real Redis as their store.

use std::{
    cell::RefCell,
    process::{Child, Command, Stdio},
    time::{Duration, Instant},
};

use proptest::prelude::*;
use redis::{Client, Connection, cmd};
use tempfile::TempDir;

use super::{
    cost::{costly_limits, mixed_requests},
    fleet::{ModelledStore, Store, simulate},
    quota::{self, Fleet},
    rate::seeded,
};
use crate::store::{
    AllowanceAsk, QuotaAsk, QuotaGrant,
    gcra::{Ask, Grant, Rate},
};

const TAKE_ALLOWANCE: &str = include_str!("../../store/scripts/take_allowance.lua");
const RETURN_ALLOWANCE: &str = include_str!("../../store/scripts/return_allowance.lua");
const TAKE_QUOTA: &str = include_str!("../../store/scripts/take_quota.lua");

struct Redis {
    connection: RefCell<Connection>,
    process: Child,
    _directory: TempDir,
}

impl Redis {
    fn start() -> Self {
        let directory = TempDir::new().unwrap();
        let socket = directory.path().join("redis.sock");
        let other_server = std::env::var("TEST_REDIS_SERVER").ok().filter(|name| !name.is_empty());
        let mut command = Command::new(other_server.as_deref().unwrap_or("redis-server"));
        command.args(["--port", "0", "--save", "", "--unixsocket"]).arg(&socket).stdout(Stdio::null());
        let mut process = command.spawn().expect("redis-server is installed; scripts/test installs it");
        let client = Client::open(format!("unix://{}", socket.display())).unwrap();
        let deadline = Instant::now() + Duration::from_secs(30);
        while Instant::now() < deadline {
            if let Ok(connection) = client.get_connection() {
                return Self { connection: connection.into(), process, _directory: directory };
            }
            std::thread::sleep(Duration::from_millis(10));
        }
        process.kill().unwrap();
        panic!("redis-server did not start: {:?}", process.wait());
    }

    /// The script as shipped, but for its clock. A key's TTL runs on the real clock, so it is taken off.
    fn take_allowances(&self, now_us: u64, asks: &[AllowanceAsk]) -> Vec<Grant> {
        let script = TAKE_ALLOWANCE.replace("redis.call('TIME')", "{ARGV[2], ARGV[3]}");
        let keys: Vec<_> = asks.iter().map(|wanted| wanted.key).collect();
        let mut call = redis::pipe();
        call.atomic().cmd("EVAL").arg(script).arg(keys.len()).arg(&keys).arg(AllowanceAsk::pack(asks));
        call.arg((now_us / 1_000_000, now_us % 1_000_000));
        for key in keys {
            call.cmd("PERSIST").arg(key).ignore();
        }
        let (reply,): (Vec<u64>,) = call.query(&mut *self.connection.borrow_mut()).unwrap();
        reply[1..].chunks(2).map(|pair| Grant { granted: pair[0] as u32, debt_us: pair[1], now_us: reply[0] }).collect()
    }

    fn take_allowance(&self, now_us: u64, rate: Rate, ask: Ask) -> Grant {
        self.take_allowances(now_us, &[AllowanceAsk { key: "bucket", rate, ask }])[0]
    }

    fn take_quota(&self, ask: QuotaAsk) -> QuotaGrant {
        let call = cmd("EVAL").arg(TAKE_QUOTA).arg(1).arg("quota").arg(ask.script_args("quota")).take();
        let (granted, count) = call.query(&mut *self.connection.borrow_mut()).unwrap();
        QuotaGrant { granted, count }
    }

    fn clear(&self) {
        cmd("FLUSHALL").exec(&mut *self.connection.borrow_mut()).unwrap();
    }
}

impl Drop for Redis {
    fn drop(&mut self) {
        self.process.kill().ok();
        self.process.wait().ok();
    }
}

/// Checks each answer of the scripts against the model's.
impl Store for (&Redis, ModelledStore) {
    fn take(&mut self, now_us: u64, rate: Rate, ask: Ask) -> Grant {
        let grant = self.0.take_allowance(now_us, rate, ask);
        assert_eq!(grant, self.1.take(now_us, rate, ask));
        grant
    }

    fn refund(&mut self, micros: u64) {
        let call = cmd("EVAL").arg(RETURN_ALLOWANCE).arg(1).arg("bucket").arg(micros).take();
        call.exec(&mut *self.0.connection.borrow_mut()).unwrap();
        self.1.refund(micros);
    }
}

#[test]
fn the_allowance_script_gives_the_simulation_the_same_history() {
    let redis = Redis::start();
    proptest!(seeded(16), |(limit in costly_limits(1), instances in 1..=50_usize, latency in 0..5000_u64, seed: u64)| {
        redis.clear();
        let requests = mixed_requests(limit, 600, instances, seed);
        let real = simulate(limit, &requests, latency, (&redis, ModelledStore::default()));
        prop_assert_eq!(real, simulate(limit, &requests, latency, ModelledStore::default()));
    });
}

#[test]
fn the_allowance_script_agrees_when_rates_change_and_at_their_extremes() {
    let redis = Redis::start();
    let (mut model, mut random) = (ModelledStore::default(), fastrand::Rng::with_seed(1));
    let mut now_us = 1_800_000_000_000_000;
    for _ in 0..1000 {
        let per_second = [1e-9, 1.0 / 60.0, 3.0, 1000.0, 7e6, 1e15][random.usize(..6)];
        let rate = Rate::new(per_second, Duration::from_secs(1), [1, 50, 5000, u32::MAX][random.usize(..4)]);
        let cost = [1, 7, 1_000_000][random.usize(..3)].min(rate.burst);
        let ask = Ask {
            need: random.u32(1..100),
            cost,
            credit: random.u32(..cost),
            ahead: random.u32(..100),
            reserve: random.u32(..=rate.burst),
        };
        now_us = now_us + random.u64(..2_000_000) - 500_000;
        assert_eq!(redis.take_allowance(now_us, rate, ask), model.take(now_us, rate, ask), "{rate:?} {ask:?}");
    }
}

#[test]
fn one_call_for_many_buckets_is_the_same_as_one_for_each_even_if_a_key_repeats() {
    let (redis, mut random) = (Redis::start(), fastrand::Rng::with_seed(1));
    let (keys, mut models) = (["a", "b", "c"], [(); 3].map(|()| ModelledStore::default()));
    for now_us in (1_800_000_000_000_000..).step_by(100_000).take(100) {
        let (mut asks, mut expected) = (Vec::new(), Vec::new());
        for _ in 0..random.usize(1..8) {
            let bucket = random.usize(..keys.len());
            let rate = Rate::new(30.0 * (bucket + 1) as f64, Duration::from_secs(1), 20);
            let ask =
                Ask { need: random.u32(1..8), cost: 1, credit: 0, ahead: random.u32(..4), reserve: random.u32(..20) };
            asks.push(AllowanceAsk { key: keys[bucket], rate, ask });
            expected.push(models[bucket].take(now_us, rate, ask));
        }
        assert_eq!(redis.take_allowances(now_us, &asks), expected);
    }
}

#[test]
fn the_quota_script_gives_the_simulation_the_same_answers() {
    let redis = Redis::start();
    proptest!(seeded(8), |(limit in 0..1500_u64, instances in 1..=50_usize, seed: u64)| {
        redis.clear();
        let mut model = quota::modelled_store();
        let mut fleet = Fleet::new(instances, |ask| {
            let grant = redis.take_quota(ask);
            assert_eq!(grant, model(ask));
            grant
        });
        fleet.uneven_traffic(1000, limit, 1 + seed as u32 % 8, true, seed);
        prop_assert!(fleet.store_calls > 0 && fleet.passed <= limit);
    });
}
