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
        let numbers = |Self { rate, ask, .. }: &Self| {
            [rate.period_us, rate.burst.into(), ask.need.into(), ask.ahead.into(), ask.reserve.into()]
        };
        asks.iter().flat_map(numbers).map(f64::to_le_bytes).collect::<Vec<_>>().into_flattened()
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
    pub async fn return_allowance(&self, key: &str, rate: Rate) -> Result<(), StoreError> {
        match &self.engine {
            Engine::Memory(memory) => {
                memory.return_allowance(key, rate);
                Ok(())
            }
            Engine::Redis(remote) => remote.eval(&RETURN, &[key], rate.refund_us(), Delivery::AtMostOnce).await,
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
