//! Who is calling, and for which install.

use super::{App, exchange::RequestId, server::connection_limit::mark_authenticated};
use crate::installs::tokens::has_token_form;
use crate::installs::tokens::secret_matches;
use crate::model::StoreRef;
use crate::model::routes;
use crate::model::{Access, Actor, ActorKind, Error, ErrorCode, Millis, Result, text::quoted};
use crate::storage::{Reach, Storage};
use http::{HeaderMap, header::AUTHORIZATION, request::Parts};
use tracing::Span;
use uuid::Uuid;

pub const RUNNER_HEADER: &str = "x-runner-auth";
/// The platform's other name for it, on the execute call.
pub const GATEWAY_HEADER: &str = "x-runner-service-token";

/// The credentials that a route takes: the runner token, an install's bearer token, or both.
#[derive(Clone, Copy, PartialEq)]
pub enum Accept {
    Runner,
    Bearer,
    Either,
}

/// A request that has been authenticated for one install, with what its credential allows.
pub struct Caller {
    pub install: Uuid,
    pub may_invoke: bool,
    /// When the credential ends by itself.
    pub expires_at: Option<Millis>,
    actor: Actor,
    access: Access,
}

/// The credential after `scheme` in the `Authorization` header.
pub fn authorization<'a>(headers: &'a HeaderMap, scheme: &str) -> Option<&'a str> {
    let (given, credential) = headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    given.eq_ignore_ascii_case(scheme).then(|| credential.trim())
}

pub fn parse_id(field: &str, text: &str) -> Result<Uuid> {
    text.parse()
        .map_err(|_| Error::invalid(field, format!("{field} {} is not a UUID", quoted(text))))
}

pub fn request_id(request: &Parts) -> String {
    request.extensions.get::<RequestId>().map(|id| id.0.clone()).unwrap_or_default()
}

impl App {
    pub(super) async fn authenticate(
        &self,
        request: &Parts,
        install: &str,
        accept: Accept,
    ) -> Result<Caller> {
        let is_runner = accept != Accept::Bearer && self.has_runner_token(request, RUNNER_HEADER);
        let token = authorization(&request.headers, "Bearer")
            .filter(|_| accept != Accept::Runner && !is_runner);
        if !is_runner && token.is_none() {
            return Err(self.unauthenticated(accept));
        }
        let install = parse_id("installId", install)?;
        let request_id = request_id(request);
        let (actor, access, may_invoke, expires_at) = match token {
            None => (Actor::new(ActorKind::Runner, &request_id), Access::ALL, true, None),
            Some(token) => {
                let bearer = self.tokens.verify(token).await?;
                let bearer = bearer.ok_or_else(|| self.unauthenticated(accept))?;
                if !self.are_one_extension(bearer.install, install).await? {
                    return Err(self.unauthenticated(accept));
                }
                (
                    Actor::new(ActorKind::Token, &bearer.token_id.to_string()),
                    bearer.access,
                    bearer.may_invoke,
                    bearer.expires_at,
                )
            }
        };
        mark_authenticated(&request.extensions);
        let tenant = self.host.installs().handle(install).current().await?.row.store.tenant;
        tracing::record_all!(Span::current(), install_id = %install, tenant_id = %tenant);
        Ok(Caller { install, may_invoke, expires_at, actor, access })
    }

    /// The install that serves a path, if that is among its public routes. Those outlive the install's
    /// id, since other services keep their URLs. The request loses any credential of this host's.
    pub(super) async fn admit_public(
        &self,
        request: &mut Parts,
        install: &str,
        path: &str,
    ) -> Result<Option<Uuid>> {
        let Ok(id) = install.parse() else { return Ok(None) };
        let (handle, is_runner) =
            (self.host.installs().handle(id), self.has_runner_token(request, RUNNER_HEADER));
        // A flood of made-up ids must not take the database's connections.
        let _turn = match is_runner || handle.is_known() {
            true => None,
            false => self.anonymous_lookups.acquire().await.ok(),
        };
        let install = match handle.latest().await {
            Err(error) if error.code() == ErrorCode::NotFound => return Ok(None),
            found => found?,
        };
        if install.row.overrides.closes_public_routes
            || !routes::is_public(&install.public_routes, path)
        {
            return Ok(None);
        }
        let StoreRef { tenant, install, .. } = install.row.store;
        tracing::record_all!(Span::current(), install_id = %install, tenant_id = %tenant);
        if !is_runner {
            self.host.services().admit_public(install)?;
        }
        let is_ours = |word: &str| {
            let secrets = [&self.runner_hash, &self.admin_hash].into_iter().flatten();
            has_token_form(word)
                || secrets.into_iter().any(|hash| secret_matches(word.as_bytes(), hash))
        };
        let mut given =
            request.headers.get_all(AUTHORIZATION).iter().filter_map(|it| it.to_str().ok());
        if given.any(|value| is_ours(value.split_once(' ').map_or(value, |it| it.1.trim()))) {
            request.headers.remove(AUTHORIZATION);
        }
        Ok(Some(install))
    }

    /// For the execute call, whose path names no install. Returns the request's id.
    pub(super) fn authenticate_gateway(&self, request: &Parts) -> Result<String> {
        if ![RUNNER_HEADER, GATEWAY_HEADER].iter().any(|name| self.has_runner_token(request, name))
        {
            return Err(self.unauthenticated(Accept::Runner));
        }
        mark_authenticated(&request.extensions);
        Ok(request_id(request))
    }

    fn has_runner_token(&self, request: &Parts, header: &str) -> bool {
        let both = request.headers.get(header).zip(self.runner_hash.as_ref());
        both.is_some_and(|(given, hash)| secret_matches(given.as_bytes(), hash))
    }

    /// Whether two ids are the same, or upgrades led from one to the other, handing on the store.
    ///
    /// A token used on a retired id gets 403, naming the new id.
    async fn are_one_extension(&self, own: Uuid, asked: Uuid) -> Result<bool> {
        if own == asked {
            return Ok(true);
        }
        let store = async |id| match self.host.installs().handle(id).current().await {
            Ok(install) => Ok(Some((install.row.store.tenant, install.row.store.scope))),
            Err(error) if error.code() == ErrorCode::NotFound => Ok(None),
            Err(error) => Err(error),
        };
        let (own, asked) = (store(own).await?, store(asked).await?);
        Ok(own.is_some() && own == asked)
    }

    pub(super) fn storage_of(&self, caller: &Caller) -> Storage {
        self.host.storage_as(caller.install, caller.actor.clone(), Reach::Granted(caller.access))
    }

    /// The same answer whatever was wrong, so that it reveals nothing.
    fn unauthenticated(&self, accept: Accept) -> Error {
        self.host.metrics().denied.get_or_create(&[("lacking", "credential")]).inc();
        let needed = match accept {
            Accept::Runner => "the runner's x-runner-auth header",
            Accept::Bearer => "a valid bearer token of this install",
            Accept::Either => {
                "a valid bearer token of this install, or the runner's x-runner-auth header"
            }
        };
        Error::unauthorized(format!("this route needs {needed}")).with_status(401)
    }
}
