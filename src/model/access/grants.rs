//! What an install may read and write.

use super::{Access, Grant, Space, StoreRef, first_use::FirstUse};
use crate::model::values::names::is_own;
use crate::model::{Error, Result, input::spelling, values::names::check_slug};
use std::{collections::BTreeMap, ops::Deref, sync::Arc};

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
        of_first_use.or_else(|| self.spaces.first().map(|(space, _)| space.store))
    }

    pub fn read(&self, namespace: &str) -> Result<Readable> {
        self.find(namespace, "read", |access| access.read).map(Readable)
    }

    pub fn write(&self, namespace: &str) -> Result<Writable> {
        self.find(namespace, "write", |access| access.write).map(Writable)
    }

    /// One of the namespaces that the host keeps for itself, to read and to write.
    pub fn own(&self, name: &str) -> Option<(Readable, Writable)> {
        let (space, _) =
            self.spaces.iter().find(|(space, _)| space.name == name && is_own(name))?;
        Some((Readable(space.clone()), Writable(space.clone())))
    }

    /// The namespaces that the store had when the install was read. A host's copy of an install
    /// does not hear of those that are opened later, though it reaches them.
    pub fn iter(&self) -> impl Iterator<Item = (&Space, Access)> {
        let visible = self.spaces.iter().filter(|(space, _)| !is_own(&space.name));
        visible.map(|(space, grant)| (&**space, grant.access()))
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
        if is_own(name) {
            return Err(Error::invalid(
                "namespace",
                format!("namespace {name:?} is the host's own"),
            ));
        }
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
