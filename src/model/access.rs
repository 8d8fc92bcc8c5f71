//! Authority as values: records are reached only through a [`Readable`] or a [`Writable`], and
//! only [`Grants`] makes those.

use super::{
    Error, KeyRule, Result, Schema, first_use::FirstUse, index::StoredIndex, names::check_slug,
    secret::Vault, spelling,
};
use serde::{Deserialize, Serialize};
use std::{collections::BTreeMap, ops::Deref, sync::Arc};
use uuid::Uuid;

/// Within a tenant, names something whose usage is counted: the tenant, a store or a namespace.
pub type ScopeId = i64;

/// Lower than every other id. Stored, and written as 0 in SQL.
pub const TENANT_SCOPE: ScopeId = 0;

/// An install and its store. The store holds the records, and outlives the id on an upgrade.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StoreRef {
    pub tenant: Uuid,
    pub install: Uuid,
    pub scope: ScopeId,
}

/// Which of reading and writing are meant: asked for, granted or withheld.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Access {
    pub read: bool,
    pub write: bool,
}

impl Access {
    pub const ALL: Self = Self { read: true, write: true };

    pub fn without(self, other: Self) -> Self {
        Self { read: self.read && !other.read, write: self.write && !other.write }
    }

    pub fn names(self) -> Vec<&'static str> {
        [self.read.then_some("read"), self.write.then_some("write")].into_iter().flatten().collect()
    }
}

/// One namespace of one install.
#[derive(Debug)]
pub struct Space {
    pub store: StoreRef,
    /// The edition of the install that gave this its schema and its grants.
    pub edition: Uuid,
    pub scope: ScopeId,
    pub name: String,
    /// The keys that the contract's operations may write here. Wider ones can still be stored.
    pub keys: KeyRule,
    pub schema: Option<Arc<Schema>>,
    /// Those that are ready.
    pub indexes: Vec<StoredIndex>,
    /// The namespace's [version](super::Scope::version) when it had these indexes.
    pub version: i64,
    /// Set if the namespace is secret.
    pub vault: Option<Vault>,
    /// Set while an upgrade's values are being encrypted or decrypted, so that both forms are stored.
    /// It opens those that are encrypted.
    pub converting: Option<Vault>,
}

/// Proof that the holder may read a namespace. Only [`Grants::read`] makes one.
#[derive(Clone, Debug)]
pub struct Readable(Arc<Space>);

/// Proof that the holder may write a namespace. It does not imply the right to read.
#[derive(Clone, Debug)]
pub struct Writable(Arc<Space>);

impl Deref for Readable {
    type Target = Space;

    fn deref(&self) -> &Space {
        &self.0
    }
}

impl Deref for Writable {
    type Target = Space;

    fn deref(&self) -> &Space {
        &self.0
    }
}

/// An install's right to one namespace. It keeps both halves, so that a refusal can say which is lacking.
#[derive(Clone, Copy, Debug)]
pub struct Grant {
    /// What the manifest asks for; nothing if an upgrade has dropped the namespace.
    pub asked: Option<Access>,
    /// What the operator has revoked.
    pub withheld: Access,
}

impl Grant {
    pub const FULL: Self =
        Self { asked: Some(Access::ALL), withheld: Access { read: false, write: false } };

    fn access(self) -> Access {
        self.asked.unwrap_or_default().without(self.withheld)
    }
}

/// An install's namespaces, each with the access that the install has to it.
#[derive(Clone, Debug, Default)]
pub struct Grants {
    spaces: Vec<(Arc<Space>, Grant)>,
    /// Set if the install may also use namespaces that are not among those.
    first_use: Option<FirstUse>,
}

impl Grants {
    pub fn new(first_use: Option<FirstUse>) -> Self {
        Self { spaces: Vec::new(), first_use }
    }

    pub fn add(&mut self, space: Space, grant: Grant) {
        self.spaces.push((Arc::new(space), grant));
    }

    /// Everything that the install stores, whatever it is granted. For operators.
    pub fn unrestricted(&self) -> Self {
        Self {
            spaces: self.spaces.iter().map(|(space, _)| (space.clone(), Grant::FULL)).collect(),
            first_use: self
                .first_use
                .clone()
                .map(|it| FirstUse { withheld: BTreeMap::new(), ..it }),
        }
    }

    pub fn opens_on_first_use(&self) -> bool {
        self.first_use.is_some()
    }

    /// The store that these grants are on, unless they reach no namespace.
    pub fn store(&self) -> Option<StoreRef> {
        let of_first_use = self.first_use.as_ref().map(|it| it.store);
        of_first_use.or_else(|| self.iter().next().map(|(space, _)| space.store))
    }

    pub fn read(&self, namespace: &str) -> Result<Readable> {
        self.find(namespace, "read", |access| access.read).map(Readable)
    }

    pub fn write(&self, namespace: &str) -> Result<Writable> {
        self.find(namespace, "write", |access| access.write).map(Writable)
    }

    /// The namespaces that the store had when the install was read. A host's copy of an install
    /// does not hear of those that are opened later, though it reaches them.
    pub fn iter(&self) -> impl Iterator<Item = (&Space, Access)> {
        self.spaces.iter().map(|(space, grant)| (&**space, grant.access()))
    }

    /// Why the install can neither read nor write a namespace.
    pub fn why_closed(&self, name: &str) -> String {
        let grant = self.lookup(name).ok().flatten().map(|(_, grant)| grant);
        self.why_not(name, grant, |access| access.read || access.write)
    }

    fn find(&self, name: &str, verb: &str, allows: fn(Access) -> bool) -> Result<Arc<Space>> {
        match self.lookup(name)? {
            Some((space, grant)) if allows(grant.access()) => Ok(space),
            found => {
                let why = self.why_not(name, found.map(|(_, grant)| grant), allows);
                let message = format!("this install has no {verb} grant on namespace {name:?}");
                Err(Error::unauthorized(format!("{message}: {why}")))
            }
        }
    }

    fn lookup(&self, name: &str) -> Result<Option<(Arc<Space>, Grant)>> {
        let known = self.spaces.iter().find(|(space, _)| space.name == name);
        match (known, &self.first_use) {
            (Some(known), _) => Ok(Some(known.clone())),
            (None, Some(first_use)) => {
                first_use.space(name).map(|(space, grant)| Some((Arc::new(space), grant)))
            }
            (None, None) => match check_slug("namespace", name) {
                Ok(()) => Ok(None),
                Err(error) => Err(error.hint(&self.not_in_manifest(name))),
            },
        }
    }

    fn why_not(&self, name: &str, grant: Option<Grant>, allows: fn(Access) -> bool) -> String {
        match grant.and_then(|grant| grant.asked) {
            None => self.not_in_manifest(name),
            Some(asked) if allows(asked) => "an operator has revoked it".into(),
            Some(_) => "the manifest does not ask for that access".into(),
        }
    }

    fn not_in_manifest(&self, name: &str) -> String {
        let declared = self.spaces.iter().filter(|(_, grant)| grant.asked.is_some());
        match spelling::nearest(name, declared.map(|(space, _)| space.name.as_str())) {
            Some(near) => format!("it is not in the manifest, where the nearest name is {near:?}"),
            None => "it is not in the manifest, which declares no namespace".into(),
        }
    }
}

/// The door or the job that a change came through. The journal stores it by name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ActorKind {
    Guest,
    Token,
    Runner,
    Import,
    Takeover,
    System,
    Cli,
    Console,
    /// A caller of the admin API.
    Admin,
    Embedder,
}

impl ActorKind {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Guest => "guest",
            Self::Token => "token",
            Self::Runner => "runner",
            Self::Import => "import",
            Self::Takeover => "takeover",
            Self::System => "system",
            Self::Cli => "cli",
            Self::Console => "console",
            Self::Admin => "admin",
            Self::Embedder => "embedder",
        }
    }

    /// Whether a person acts by hand, so that guests' writes must not displace the journal row.
    pub fn is_operator(self) -> bool {
        matches!(self, Self::Cli | Self::Console | Self::Admin)
    }
}

/// Who makes a change, for the journal: a request id, a token id or a user name.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Actor {
    pub kind: ActorKind,
    pub id: Arc<str>,
}

impl Actor {
    pub fn new(kind: ActorKind, id: &str) -> Self {
        let id = super::text::clipped(id, 64);
        let plain = id.bytes().all(|byte| byte.is_ascii_graphic());
        Self { kind, id: if plain { id.into() } else { id.replace(char::is_control, "?").into() } }
    }
}
