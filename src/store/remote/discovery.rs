//! Finds the masters: of one server, of a cluster, or the one that Sentinel names.

use std::{collections::HashMap, ops::RangeInclusive, sync::Arc, time::Instant};

use futures_util::future::join_all;
use redis::{Cmd, Value, cmd};

use super::{
    node::Node,
    slots::{self, SLOT_COUNT},
    topology::{Shared, Topology},
};
use crate::store::{
    StoreError,
    target::{Address, Login, Sentinel},
};

/// Cluster nodes remembered as places to ask.
const MAX_CONTACTS: usize = 256;

pub struct Discovery {
    shared: Arc<Shared>,
    /// Whom to ask, the one that last answered first.
    contacts: Vec<Arc<Node>>,
}

enum Role {
    Master,
    Replica,
    ClusterNode(Vec<slots::SlotRange>),
}

impl Discovery {
    pub fn new(shared: Arc<Shared>) -> Self {
        let target = &shared.target;
        let logins = match &target.sentinel {
            None => vec![target.login.clone()],
            Some(sentinel) if sentinel.login.password.is_some() || target.login.password.is_none() => {
                vec![sentinel.login.clone()]
            }
            // Sentinels either ask for nothing or share the data nodes' password.
            Some(_) => vec![Login::default(), Login { database: 0, ..target.login.clone() }],
        };
        let contact = |address: &Address, login: &Login| {
            Arc::new(Node::new(address.clone(), target.tls, login.clone(), shared.closed.child_token()))
        };
        let contacts = target.seeds.iter().flat_map(|seed| logins.iter().map(move |login| contact(seed, login)));
        Self { contacts: contacts.collect(), shared }
    }

    /// Installs the present topology, and returns the masters that are new in it.
    pub async fn refresh(&mut self) -> Result<Vec<Arc<Node>>, StoreError> {
        let old = self.shared.topology.load_full();
        if old.masters.iter().any(|node| !node.is_usable()) {
            // The usual contact may be cut off from the rest, and never hear of a failover.
            self.contacts.rotate_left(1);
        }
        let (topology, asked_at) = self.ask_around(&old).await?;
        let holds = |topology: &Topology, node| topology.masters.iter().any(|master| Arc::ptr_eq(master, node));
        let added = topology.masters.iter().filter(|node| !holds(&old, node)).cloned().collect();
        let retired: Vec<_> = old.masters.iter().filter(|node| !holds(&topology, node)).collect();
        self.shared.topology.store(Arc::new(topology));
        *self.shared.confirmed.lock() = Some(asked_at);
        retired.iter().for_each(|node| node.retired.cancel());
        Ok(added)
    }

    /// Catches two regions joined by a comma, of which only the first would be written to.
    pub async fn check_seeds_agree(&self) -> Result<(), StoreError> {
        let (target, topology) = (&self.shared.target, self.shared.topology.load_full());
        if target.sentinel.is_some() || target.seeds.len() == 1 {
            return Ok(());
        }
        let seeds: Vec<_> = self.contacts.iter().filter(|node| target.seeds.contains(&node.address)).collect();
        let roles = join_all(seeds.iter().map(|seed| self.role_of(seed))).await;
        let is_apart = |(seed, role): &(&Arc<Node>, _)| match role {
            Ok(Role::Master) => topology.master_at(&seed.address).is_none(),
            Ok(Role::ClusterNode(ranges)) => ranges.iter().all(|range| topology.master_at(&range.master).is_none()),
            Ok(Role::Replica) | Err(_) => false,
        };
        seeds.into_iter().zip(roles).find(is_apart).map_or(Ok(()), |(seed, _)| {
            Err(seed.error("it is apart from the other addresses of this URL; give each region a URL of its own"))
        })
    }

    async fn ask_around(&mut self, old: &Topology) -> Result<(Topology, Instant), StoreError> {
        let mut outcome = Err(StoreError::unavailable("no address to ask"));
        for (index, contact) in self.contacts.clone().into_iter().enumerate() {
            let asked_at = Instant::now();
            let found = match self.shared.clone().target.sentinel.as_ref() {
                Some(sentinel) => self.ask_sentinel(&contact, sentinel, old).await,
                None => self.ask_server(&contact, old).await,
            };
            match found {
                Ok(topology) if topology.read_only => outcome = outcome.or(Ok((topology, asked_at))),
                Ok(topology) => {
                    self.contacts.rotate_left(index);
                    return Ok((topology, asked_at));
                }
                Err(error) => outcome = outcome.or(Err(error)),
            }
        }
        outcome
    }

    async fn ask_server(&mut self, contact: &Arc<Node>, old: &Topology) -> Result<Topology, StoreError> {
        let read_only = match self.role_of(contact).await? {
            Role::ClusterNode(ranges) => return Ok(self.cluster(ranges, old)),
            Role::Master => false,
            Role::Replica => {
                // The name may lead to the new master by now, which only a new connection finds out.
                contact.disconnect();
                true
            }
        };
        let kept = old.master_at(&contact.address).filter(|_| old.read_only == read_only);
        let node = kept.cloned().unwrap_or_else(|| self.shared.new_node(contact.address.clone()));
        Ok(single(node, read_only))
    }

    async fn ask_sentinel(&self, contact: &Node, sentinel: &Sentinel, old: &Topology) -> Result<Topology, StoreError> {
        let question = cmd("SENTINEL").arg("get-master-addr-by-name").arg(&sentinel.master_name).take();
        let (host, port) = match self.ask(contact, question).await? {
            Value::Nil => return Err(contact.error(&format!("it knows no master named {}", sentinel.master_name))),
            Value::ServerError(error) => return Err(contact.error(&error.to_string())),
            reply => redis::from_redis_value(reply).map_err(|_| contact.error("its reply is no address"))?,
        };
        let address = Address { host, port };
        let known = old.master_at(&address);
        let node = known.cloned().unwrap_or_else(|| self.shared.new_node(address));
        // A sentinel can lag behind a failover, so the server has the last word on its own role.
        match self.role_of(&node).await? {
            Role::Master => Ok(single(node, false)),
            _ if known.is_some() => Ok(single(node, true)),
            _ => Err(node.error("Sentinel names it, but it is not a master")),
        }
    }

    async fn role_of(&self, node: &Node) -> Result<Role, StoreError> {
        // HELLO needs no permission. Servers older than Redis 6 and some proxies lack it.
        let hello = self.ask(node, cmd("HELLO").arg(2).take()).await?;
        let facts: HashMap<String, Value> = redis::from_redis_value(hello).unwrap_or_default();
        let says =
            |name, text: &str| matches!(facts.get(name), Some(Value::BulkString(fact)) if fact == text.as_bytes());
        if says("mode", "sentinel") {
            return Err(node.error("it is a sentinel; use redis+sentinel://host:port/name"));
        }
        if !says("mode", "standalone") {
            match self.ask(node, cmd("CLUSTER").arg("SLOTS").take()).await? {
                Value::ServerError(error) if says("mode", "cluster") => return Err(node.error(&error.to_string())),
                Value::ServerError(_) => {}
                reply => {
                    let ranges = slots::parse_ranges(&reply, &node.address).filter(|ranges| !ranges.is_empty());
                    return ranges.map(Role::ClusterNode).ok_or_else(|| node.error("its cluster has no slots yet"));
                }
            }
        }
        Ok(if says("role", "replica") { Role::Replica } else { Role::Master })
    }

    async fn ask(&self, node: &Node, question: Cmd) -> Result<Value, StoreError> {
        let mut pipeline = redis::pipe();
        pipeline.add_command(question);
        // A contact that has been failing may need the time to connect anew.
        let wait = if node.failures() > 0 { self.shared.wait * 2 } else { self.shared.wait };
        Ok(node.probe(&pipeline, wait).await?.pop().unwrap_or_default())
    }

    fn cluster(&mut self, ranges: Vec<slots::SlotRange>, old: &Topology) -> Topology {
        let members: Vec<_> = ranges.iter().flat_map(|range| range.replicas.iter().chain([&range.master])).collect();
        for &address in &members {
            if self.contacts.iter().all(|contact| contact.address != *address) {
                self.remember(address, &members);
            }
        }
        let mut topology = Topology::default();
        for range in ranges {
            let index = topology.masters.iter().position(|node| node.address == range.master).unwrap_or_else(|| {
                let kept = old.master_at(&range.master).cloned();
                topology.masters.push(kept.unwrap_or_else(|| self.shared.new_node(range.master)));
                topology.masters.len() - 1
            });
            topology.ranges.push((range.slots, index));
        }
        topology
    }

    /// Adds a contact, in the place of one that has left the cluster if there is such.
    fn remember(&mut self, address: &Address, members: &[&Address]) {
        let (seeds, has_room) = (&self.shared.target.seeds, self.contacts.len() < MAX_CONTACTS);
        let has_left = |node: &&mut Arc<Node>| !members.contains(&&node.address) && !seeds.contains(&node.address);
        let node = self.shared.new_node(address.clone());
        match self.contacts.iter_mut().find(has_left) {
            Some(place) => *place = node,
            None if has_room => self.contacts.push(node),
            None => {}
        }
    }
}

fn single(node: Arc<Node>, read_only: bool) -> Topology {
    const ALL_SLOTS: RangeInclusive<u16> = 0..=SLOT_COUNT - 1;
    Topology { masters: vec![node], ranges: vec![(ALL_SLOTS, 0)], read_only }
}
