//! Limits, quotas, audit and provisioning, on Redis in each form that it is run in.

mod admin_api;
mod audit;
mod cluster;
mod commands;
pub mod fixtures;
mod one_node;
mod outages;
mod quotas;
mod rate_limits;
mod records;
mod secured;
mod sentinel;
