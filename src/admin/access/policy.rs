//! Grants and quotas.

use crate::admin::access::retention::settle_history;
use crate::admin::{ACCESS_WORDS, Admin, check_access, some_of, to_strings};
use crate::backend::{Limits, OperatorAction};
use crate::installs::{Definition, Install};
use crate::model::access::{TENANT_SCOPE, first_use};
use crate::model::input::{list, size};
use crate::model::values::{json::Raw, whole};
use crate::model::{Access, Error, Readable, Result, text::quoted};
use serde::{Deserialize, Deserializer, de::Error as _};
use serde_json::json;
use std::fmt::Display;
use utoipa::openapi::schema::{ArrayBuilder, ObjectBuilder, SchemaType, Type};
use uuid::Uuid;

/// The report of `grant` and `revoke` for a namespace.
#[apply(crate::admin::report)]
pub struct AccessChanged {
    /// The install's id.
    pub install_id: Uuid,
    /// The namespace's name.
    pub namespace: String,
    /// What the install now has: some of `read` and `write`.
    pub access: Vec<String>,
}

#[apply(crate::admin::options)]
pub(crate) struct NamespaceAccess {
    /// One of the install's namespaces, or any name where they open on first use.
    #[arg(long, required = false, requires = "access", value_name = "NS")]
    pub namespace: String,
    /// One, or both with a comma.
    #[arg(long, value_delimiter = ',', value_parser = ["read", "write"])]
    #[serde(deserialize_with = "list::required::<_, _, ACCESS_WORDS>")]
    #[schema(schema_with = access_schema)]
    pub access: Vec<String>,
}

fn access_schema() -> ArrayBuilder {
    some_of(&Access::ALL.names())
}

#[apply(crate::admin::options)]
pub(crate) struct Quota {
    /// Only this namespace of an install.
    #[arg(long, value_name = "NS")]
    pub namespace: Option<String>,
    /// Bytes of keys, values and metadata, such as 4096, 64MB or 1.5GiB.
    #[arg(long, value_name = "SIZE", value_parser = size::parse)]
    #[serde(default, deserialize_with = "bytes_or_size")]
    #[schema(schema_with = size_schema)]
    max_bytes: Option<i64>,
    /// Keys in each namespace; the narrowest setting applies.
    #[arg(long, value_name = "N")]
    #[serde(default, deserialize_with = "whole::optional")]
    #[schema(minimum = 0)]
    max_keys: Option<i64>,
    /// Mutations that an install's change feed and audit trail keep.
    #[arg(long, value_name = "N")]
    #[serde(default, deserialize_with = "whole::optional")]
    #[schema(minimum = 1)]
    max_journal_rows: Option<i64>,
    /// Days of history, whatever manifests ask for. 0 keeps none, and erases what there is.
    #[arg(long, value_name = "N")]
    #[serde(default, deserialize_with = "whole::optional")]
    #[schema(minimum = 0, maximum = 30)]
    history_days: Option<i64>,
    /// Bytes of an install's history, past which the oldest is dropped.
    #[arg(long, value_name = "SIZE", value_parser = size::parse)]
    #[serde(default, deserialize_with = "bytes_or_size")]
    #[schema(schema_with = size_schema)]
    max_history_bytes: Option<i64>,
}

impl Quota {
    pub fn limits(&self) -> Limits {
        let Self { max_keys, max_bytes, max_journal_rows, history_days, max_history_bytes, .. } =
            *self;
        Limits { max_keys, max_bytes, max_journal_rows, history_days, max_history_bytes }
    }

    pub fn tenant_limits(&self) -> Result<Limits> {
        let refusal = || Error::invalid("namespace", "a tenant's quota has no namespace");
        self.namespace.is_none().then(|| self.limits()).ok_or_else(refusal)
    }
}

fn size_schema() -> ObjectBuilder {
    ObjectBuilder::new()
        .schema_type(SchemaType::from_iter([Type::Integer, Type::String, Type::Null]))
        .minimum(Some(0))
        .description(Some("A number of bytes, or a size such as \"64MB\" or \"1.5GiB\""))
}

fn bytes_or_size<'de, D: Deserializer<'de>>(input: D) -> Result<Option<i64>, D::Error> {
    let Some(Raw(json)) = Option::<Raw>::deserialize(input)? else { return Ok(None) };
    let bytes = match serde_json::from_str::<String>(&json) {
        Ok(text) => size::parse(&text),
        Err(_) => whole::parse(&json).ok_or_else(|| "it must be a whole number or a size".into()),
    };
    bytes.map(Some).map_err(D::Error::custom)
}

/// One of the install's namespaces, granted or not.
pub(in crate::admin) fn find_namespace(install: &Install, name: &str) -> Result<Readable> {
    let known: Vec<_> = install.grants.iter().map(|(space, _)| space.name.as_str()).collect();
    if known.contains(&name) {
        return install.grants.unrestricted().read(name);
    }
    let message = format!("the install has no namespace {}; it has {known:?}", quoted(name));
    Err(Error::invalid("namespace", message))
}

impl Admin {
    /// Gives back `read` or `write` access to a namespace, or both.
    pub async fn grant(
        &self,
        install: impl Display,
        namespace: &str,
        access: &[impl AsRef<str>],
    ) -> Result<AccessChanged> {
        self.set_grant(self.install_id(install).await?, namespace, access, true).await
    }

    /// Withholds `read` or `write` access to a namespace, or both.
    pub async fn revoke(
        &self,
        install: impl Display,
        namespace: &str,
        access: &[impl AsRef<str>],
    ) -> Result<AccessChanged> {
        self.set_grant(self.install_id(install).await?, namespace, access, false).await
    }

    async fn set_grant(
        &self,
        id: Uuid,
        name: &str,
        verbs: &[impl AsRef<str>],
        granted: bool,
    ) -> Result<AccessChanged> {
        check_access(verbs, &Access::ALL.names())?;
        let has = |verb: &str| verbs.iter().any(|it| it.as_ref() == verb);
        let access = Access { read: has("read"), write: has("write") };
        let (mut locked, install, definition) = self.lock_install(id).await?;
        match definition.opens_on_first_use() {
            // Access can be withheld before the extension gets to open the namespace.
            true => first_use::check_name(name)?,
            false => drop(find_namespace(&install, name)?),
        }
        let asked = definition.asked(name).unwrap_or_default();
        if let Some(verb) = access.without(asked).names().first().filter(|_| granted) {
            let message = format!("the manifest does not ask for {verb} access to {name:?}");
            return Err(Error::invalid("access", message).hint("upgrade to one that does"));
        }
        let mut row = install.row;
        let withheld = row.overrides.withheld.entry(name.to_owned()).or_default();
        *withheld = match granted {
            true => withheld.without(access),
            false => {
                Access { read: withheld.read || access.read, write: withheld.write || access.write }
            }
        };
        let effective = asked.without(*withheld);
        locked.update_install(&row, None).await?;
        let action = if granted { "grant" } else { "revoke" };
        let what = OperatorAction::new(action, json!({"access": access.names()}));
        locked.journal(&self.actor, what.on(row.store).at(name, None)).await?;
        self.commit_change(locked, id).await?;
        let (namespace, access) = (name.to_owned(), to_strings(effective.names()));
        Ok(AccessChanged { install_id: id, namespace, access })
    }

    /// Sets quotas of an install, or of one of its namespaces.
    pub async fn set_quota(
        &self,
        install: impl Display,
        namespace: Option<&str>,
        limits: Limits,
    ) -> Result<Limits> {
        let what = quota_action(limits, namespace.is_none())?;
        let (mut locked, install, definition) =
            self.lock_install(self.install_id(install).await?).await?;
        let space = namespace
            .map(|name| {
                install
                    .grants
                    .own(name)
                    .map_or_else(|| find_namespace(&install, name), |it| Ok(it.0))
            })
            .transpose()?;
        locked.set_limits(space.map_or(install.row.store.scope, |it| it.scope), limits).await?;
        locked.journal(&self.actor, what.on(install.row.store).at(namespace, None)).await?;
        settle_history(&mut locked, install.row.store, &definition).await?;
        locked.commit().await?;
        self.trim_history(install.row.store.tenant).await.map(|()| limits)
    }

    /// Sets quotas of a tenant.
    pub async fn set_tenant_quota(&self, tenant: impl Display, limits: Limits) -> Result<Limits> {
        let what = quota_action(limits, false)?;
        let tenant = self.tenant_id(tenant).await?;
        let mut locked = self.databases.lock(tenant).await?;
        locked.set_limits(TENANT_SCOPE, limits).await?;
        if limits.history_days.is_some() {
            for row in
                locked.installs(Some(tenant)).await?.iter().filter(|it| it.successor.is_none())
            {
                // The tenant's setting leaves nothing for a manifest to say.
                settle_history(&mut locked, row.store, &Definition::default()).await?;
            }
        }
        locked.journal(&self.actor, what).await?;
        locked.commit().await?;
        self.trim_history(tenant).await.map(|()| limits)
    }
}

/// Checks that the limits suit their scope, and gives the journal's row for setting them.
fn quota_action(limits: Limits, is_of_install: bool) -> Result<OperatorAction<'static>> {
    let given = json!(limits);
    if given == json!({}) {
        return Err(Error::invalid(
            "quota",
            "give maxKeys, maxBytes, maxJournalRows, historyDays or maxHistoryBytes",
        ));
    }
    for (field, what) in [("maxJournalRows", "the journal's"), ("maxHistoryBytes", "history's")] {
        if given.get(field).is_some() && !is_of_install {
            return Err(Error::invalid(field, format!("{what} bound is set on a whole install")));
        }
    }
    Ok(OperatorAction::new("quota.set", given))
}
