//! Allowance, taken for many buckets in one script call where Redis permits it.

use std::{ops::Range, sync::LazyLock};

use futures_util::{StreamExt, stream::FuturesUnordered};

use super::{
    Engine, Store, StoreError,
    gcra::{Ask, Grant, Rate},
    remote::{Delivery, Remote, Script},
};

/// Holds Redis up for about a millisecond.
const MAX_KEYS_A_CALL: usize = 256;

static TAKE: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("scripts/take_allowance.lua")));
static RETURN: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("scripts/return_allowance.lua")));

/// An ask for allowance from the bucket at `key`.
#[derive(Debug, Clone, Copy)]
pub struct AllowanceAsk<'a> {
    pub key: &'a str,
    pub rate: Rate,
    pub ask: Ask,
}

impl AllowanceAsk<'_> {
    /// The argument of `scripts/take_allowance.lua`.
    pub fn pack(asks: &[Self]) -> Vec<u8> {
        let numbers = |run: &[Self]| {
            let Self { rate, ask, .. } = run[0];
            let [count, burst, need, cost, credit, ahead, reserve] =
                [run.len() as u32, rate.burst, ask.need, ask.cost, ask.credit, ask.ahead, ask.reserve].map(f64::from);
            [count, rate.period_us, burst, need, cost, credit, ahead, reserve]
        };
        let runs = asks.chunk_by(|a, b| (a.rate, a.ask) == (b.rate, b.ask));
        runs.flat_map(numbers).map(f64::to_le_bytes).collect::<Vec<_>>().into_flattened()
    }
}

impl Store {
    /// Answers each ask once, by its index, as soon as its master has: a slow master holds up no other.
    pub async fn take_allowances(
        &self,
        asks: &[AllowanceAsk<'_>],
        mut answer: impl FnMut(usize, Result<Grant, StoreError>),
    ) {
        let remote = match &self.engine {
            Engine::Memory(memory) => {
                for (index, AllowanceAsk { key, rate, ask }) in asks.iter().enumerate() {
                    answer(index, memory.take_allowance(key, *rate, *ask));
                }
                return;
            }
            Engine::Redis(remote) => remote,
        };
        let call = |part: Range<usize>| async move { (part.clone(), take(remote, &asks[part]).await) };
        let (count, size) = (asks.len(), if remote.mixes_keys() { MAX_KEYS_A_CALL } else { 1 });
        let mut calls: FuturesUnordered<_> =
            (0..count).step_by(size).map(|first| call(first..count.min(first + size))).collect();
        while let Some((part, outcome)) = calls.next().await {
            match outcome {
                Ok(grants) => part.zip(grants).for_each(|(index, grant)| answer(index, Ok(grant))),
                Err(_) if part.len() > 1 && !remote.mixes_keys() => calls.extend(part.map(|one| call(one..one + 1))),
                Err(error) => part.for_each(|index| answer(index, Err(error.clone()))),
            }
        }
    }

    /// Gives back the allowance of one request that another limit refused.
    pub async fn return_allowance(&self, key: &str, refund_us: u64) -> Result<(), StoreError> {
        match &self.engine {
            Engine::Memory(memory) => {
                memory.return_allowance(key, refund_us);
                Ok(())
            }
            Engine::Redis(remote) => remote.eval(&RETURN, &[key], refund_us, Delivery::AtMostOnce).await,
        }
    }
}

async fn take(remote: &Remote, asks: &[AllowanceAsk<'_>]) -> Result<Vec<Grant>, StoreError> {
    let keys: Vec<_> = asks.iter().map(|wanted| wanted.key).collect();
    let reply: Vec<u64> = remote.eval(&TAKE, &keys, AllowanceAsk::pack(asks), Delivery::Repeatable).await?;
    match reply.split_first() {
        Some((&now_us, pairs)) if pairs.len() == 2 * keys.len() => {
            let grant = |&[granted, debt_us]: &[u64; 2]| Grant { granted: granted as u32, debt_us, now_us };
            Ok(pairs.as_chunks().0.iter().map(grant).collect())
        }
        _ => Err(StoreError::unavailable("the reply to a script is incomplete")),
    }
}
