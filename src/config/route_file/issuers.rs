//! Reads `issuers`, keeps their tokens and users apart, and resolves the names that rules use.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use jsonc_parser::common::{Range, Ranged};

use super::issuer::{self, IssuerFields};
use super::problems::likely_fix;
use super::reader::{Entry, Node, Reader};
use super::table::Table;
use crate::config::model::{
    AcceptedIssuers, CERTIFICATE_PREFIX, DEFAULT_ISSUER, Issuer, IssuerId, Issuers, Rule, TENANT,
};

const MAX_ISSUERS: usize = 1000;
const MAX_NAME: usize = 64;
/// Values of `iss`, with `{tenant}` filled in from `tenants`.
const MAX_IDS: usize = 100_000;
/// Those among them whose keys are found by discovery. Each is fetched on its own.
const MAX_DISCOVERED: usize = 1000;

/// The values of `JWT_ISSUER`, if the settings describe the issuer `default`.
pub type DefaultIssuer<'s> = Option<&'s [String]>;

/// The issuers of a file whose rules are being read.
pub struct KnownIssuers {
    issuers: Issuers,
    /// Where each entry is, in the file's order.
    places: Vec<(Arc<Issuer>, Range)>,
    /// The settings describe `default`, or a rule names it.
    has_default: bool,
    /// By the position of a list in the file, so that the rules share the one in `defaults`.
    lists: HashMap<Option<usize>, AcceptedIssuers>,
    /// The rules that take a token and list no issuer.
    unlisted: Vec<Range>,
}

impl KnownIssuers {
    pub fn read(reader: &mut Reader, node: Option<&Node>, default: DefaultIssuer) -> Self {
        let entries = node.and_then(|node| reader.entries(node, "`issuers`")).unwrap_or_default();
        if let Some(surplus) = entries.get(MAX_ISSUERS) {
            reader.report(surplus, format!("a file has at most {MAX_ISSUERS} issuers"));
        }
        let read = entries.iter().take(MAX_ISSUERS).filter_map(|entry| Some((read_entry(reader, entry)?, entry.range)));
        let mut read: Vec<_> = read.collect();
        let owners = owners_of_ids(reader, &read, default.unwrap_or_default());
        for (issuer, _) in read.iter_mut().filter(|(issuer, _)| is_for_any_tenant(issuer)) {
            let taken = owners.iter().filter(|(id, owner)| **owner != issuer.name && issuer.tenant_in(id).is_some());
            issuer.excepted = taken.map(|(id, _)| id.clone()).collect();
        }

        let places: Vec<_> = read.into_iter().map(|(issuer, at)| (Arc::new(issuer), at)).collect();
        let all = || places.iter().map(|(issuer, _)| issuer);
        let by_name: BTreeMap<_, _> = all().map(|issuer| (issuer.name.clone(), issuer.clone())).collect();
        let issuers = Issuers {
            by_id: owners.into_iter().filter_map(|(id, owner)| Some((id, by_name.get(&owner)?.clone()))).collect(),
            for_any_tenant: all().filter(|issuer| is_for_any_tenant(issuer)).cloned().collect(),
            of_default: default.unwrap_or_default().to_vec(),
            prefixes: all().map(|issuer| issuer.prefix().to_owned()).filter(|prefix| !prefix.is_empty()).collect(),
            are_told_apart_by_tenant: all().filter(|it| it.user_prefix.is_none() && it.may_name_no_tenant()).count()
                > 1,
            by_name,
        };
        Self { issuers, places, has_default: default.is_some(), lists: HashMap::new(), unlisted: Vec::new() }
    }

    /// Those of a file that has loaded, for another file that names them.
    pub fn of(issuers: &Issuers) -> Self {
        let (issuers, lists) = (issuers.clone(), HashMap::new());
        Self { issuers, places: Vec::new(), has_default: true, lists, unlisted: Vec::new() }
    }

    /// What a rule's `issuers` stands for. With no list, the only issuer.
    pub fn accepted(&mut self, reader: &mut Reader, list: Option<&Node>) -> AcceptedIssuers {
        let position = list.map(Ranged::start);
        if let Some(known) = self.lists.get(&position) {
            return known.clone();
        }
        let (named, has_default) = match list {
            Some(list) => self.resolve(reader, list),
            None => (self.issuers.by_name.clone(), self.issuers.by_name.is_empty()),
        };
        let mut opaque = named.values().filter(|issuer| issuer.takes_opaque_tokens());
        let (opaque, second) = (opaque.next().cloned(), opaque.next());
        if let (Some(list), Some(first), Some(second)) = (list, &opaque, second) {
            let (a, b) = (&first.name, &second.name);
            let why = "such a token does not say whose it is";
            reader.report(list, format!("`{a}` and `{b}` both take opaque tokens; a rule has at most one, as {why}"));
        }
        self.has_default |= has_default;
        let accepted = AcceptedIssuers { has_default, named: Arc::new(named), opaque };
        self.lists.entry(position).or_insert(accepted).clone()
    }

    /// For a rule that takes a token and lists no issuer. Whether it must is known only after the last rule.
    pub fn note_unlisted(&mut self, rule: &Node) {
        self.unlisted.push(rule.range());
    }

    pub fn finish(mut self, reader: &mut Reader, rules: &[Rule]) -> Issuers {
        if self.places.len() + usize::from(self.has_default) > 1 {
            let names = self.issuers.by_name.keys().map(|name| &**name);
            let names: Vec<_> = self.has_default.then_some(DEFAULT_ISSUER).into_iter().chain(names).take(8).collect();
            let fix = format!("list its `issuers` here or in `defaults`, from such as `{}`", names.join("`, `"));
            for rule in &self.unlisted {
                reader.report(rule, format!("there are several issuers, and this rule takes a JWT; {fix}"));
            }
        }
        self.check_prefixes(reader);
        if rules.iter().any(|rule| rule.requirements.credentials().client_cert) {
            self.issuers.prefixes.insert(CERTIFICATE_PREFIX.into());
        }
        self.issuers
    }

    fn resolve(&self, reader: &mut Reader, list: &Node) -> (BTreeMap<Arc<str>, Arc<Issuer>>, bool) {
        let (mut named, mut has_default) = (BTreeMap::new(), false);
        for item in reader.one_or_more(list, "issuer") {
            let Some(name) = reader.text(item, "an issuer's name") else { continue };
            match self.issuers.by_name.get(name) {
                Some(issuer) => drop(named.insert(issuer.name.clone(), issuer.clone())),
                None if name == DEFAULT_ISSUER => has_default = true,
                None => {
                    let known: Vec<_> = self.issuers.by_name.keys().map(|it| &**it).chain([DEFAULT_ISSUER]).collect();
                    reader.report(item, format!("unknown issuer `{name}`; {}", likely_fix(name, &known)));
                }
            }
        }
        (named, has_default)
    }

    /// One issuer's user must not pass for another's of the same id.
    fn check_prefixes(&self, reader: &mut Reader) {
        // `default` has no prefix, and may speak for any tenant.
        let mut for_any = self.has_default.then_some(DEFAULT_ISSUER);
        let mut by_tenant = BTreeMap::<&str, &str>::new();
        for (issuer, at) in self.places.iter().filter(|(issuer, _)| issuer.user_prefix.is_none()) {
            let rival = for_any.or_else(|| match &issuer.tenants {
                None => by_tenant.values().next().copied(),
                Some(tenants) => tenants.iter().find_map(|tenant| by_tenant.get(tenant.as_str()).copied()),
            });
            let name = &*issuer.name;
            match (rival, &issuer.tenants) {
                (Some(rival), _) => reader.report(
                    at,
                    format!(
                        "`{name}` and `{rival}` could share a tenant, where a user of one could pass for the other's; \
                         add `\"user_prefix\": \"{name}|\"`, or `\"\"` if the same id is the same person"
                    ),
                ),
                (None, None) => for_any = Some(name),
                (None, Some(tenants)) => by_tenant.extend(tenants.iter().map(|tenant| (tenant.as_str(), name))),
            }
        }
    }
}

fn read_entry(reader: &mut Reader, entry: &Entry) -> Option<Issuer> {
    let name = entry.name.as_str();
    // The name is part of a Redis key, in which a colon ends it.
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'.' | b'_' | b'-');
    if name == DEFAULT_ISSUER {
        reader.report(entry, "`default` is the issuer that the JWT_ settings describe; give this one another name");
    } else if !(1..=MAX_NAME).contains(&name.len()) || !name.bytes().all(is_plain) {
        reader.report(entry, format!("an issuer's name is 1 to {MAX_NAME} of letters, digits, `.`, `_` and `-`"));
    }
    let fields = IssuerFields::read(reader, &entry.value, "an issuer")?;
    Some(issuer::read(reader, name, &fields))
}

fn is_for_any_tenant(issuer: &Issuer) -> bool {
    issuer.tenants.is_none() && issuer.has_id_per_tenant()
}

/// The name of the issuer that each exact `iss` belongs to. A token names one issuer, so two cannot share it.
fn owners_of_ids(reader: &mut Reader, issuers: &[(Issuer, Range)], of_default: &[String]) -> HashMap<String, Arc<str>> {
    let mut owners: HashMap<_, Arc<str>> = of_default.iter().map(|id| (id.clone(), DEFAULT_ISSUER.into())).collect();
    let (mut open, mut discovered) = (BTreeSet::new(), 0);
    for (issuer, at) in issuers {
        for id in issuer.expanded_ids() {
            let text = id.with_tenant(TENANT);
            if let Some(other) = owners.insert(text.clone(), issuer.name.clone()).filter(|other| *other != issuer.name)
            {
                let fix = "make them one entry; a rule can tell audiences apart by a condition on `claim.aud`";
                reader.report(at, format!("`{other}` has the issuer `{text}` too; {fix}"));
            }
            if matches!(id, IssuerId::PerTenant { .. }) {
                open.insert(text);
            }
            discovered += usize::from(issuer.keys.is_none());
            if owners.len() > MAX_IDS || discovered > MAX_DISCOVERED {
                let bounds = format!("{MAX_IDS} values of `iss`, and {MAX_DISCOVERED} without `jwks_url`");
                reader.report(at, format!("with `tenants` filled in, a file has at most {bounds}"));
                return HashMap::new();
            }
        }
    }
    owners.retain(|id, _| !open.contains(id));
    owners
}
