//! One invocation's calls, and the order in which the rules apply to each.

use super::standard::{self, Redirects};
use super::{Client, Platform, Timeouts, message, within};
use super::{budget::Budget, failure::Failure, report::Report};
use crate::metrics::Spent;
use crate::model::StoreRef;
use crate::model::network::{Origin, Verdict};
use crate::runtime::{BODY_BYTES, sharing::fair_pool::Lease};
use crate::{
    installs::{InstallHandle, Served},
    storage::Services,
};
use bytes::Bytes;
use http::{HeaderName, Request, Response, request::Parts};
use http_body_util::{BodyExt, Full};
use hyper::body::Body;
use std::{pin::pin, sync::Arc};

/// Makes calls for one invocation of one install.
pub struct Caller {
    client: Arc<Client>,
    services: Arc<Services>,
    install: InstallHandle,
    /// Without it, every call is denied.
    has_capability: bool,
    budget: Budget,
    /// The account of the invocation's time.
    pub spent: Arc<Spent>,
}

impl Caller {
    pub fn new(
        client: Arc<Client>,
        services: Arc<Services>,
        install: InstallHandle,
        has_capability: bool,
    ) -> Arc<Self> {
        Arc::new(Self {
            client,
            services,
            install,
            has_capability,
            budget: Budget::new(),
            spent: Arc::default(),
        })
    }

    /// Makes the bodies of its calls count toward the memory that all guests share.
    pub(in crate::runtime) fn count_bodies_in(&self, memory: Lease) {
        let _ = self.budget.memory.set(memory);
    }

    /// Sends a request whose URL is absolute, if the install may. Each redirect that is followed is a
    /// call like the first.
    ///
    /// It has no deadline of its own. Dropping the future ends the call and closes its connection.
    pub async fn send(
        &self,
        request: Request<impl Body<Data = Bytes>>,
        timeouts: Timeouts,
    ) -> Result<Response<Bytes>, Failure> {
        let (mut head, body) = request.into_parts();
        let Some(mode) = standard::prepare(&mut head) else {
            return Ok(self.call(head, body, timeouts, false).await?.0);
        };
        message::move_login_to_header(&mut head);
        let (mut response, mut body) = self.call(head.clone(), body, timeouts, true).await?;
        let mut followed = 0;
        while let Some(location) = standard::redirect_of(&response)
            && mode != Redirects::Return
        {
            let next = match (mode, followed) {
                (Redirects::Refuse, _) => Err(Failure::Redirect("the guest has forbidden that")),
                (_, standard::REDIRECTS) => Err(Failure::Redirect("there have been too many")),
                _ => standard::follow((&mut head, &mut body), response.status().into(), location),
            };
            next.inspect_err(|failure| self.report(&head).finish(Err(failure)))?;
            (response, body) = self.call(head.clone(), Full::new(body), timeouts, true).await?;
            followed += 1;
        }
        response.headers_mut().remove(standard::URL_HEADER);
        let url = head.uri.to_string().try_into().ok().filter(|_| followed > 0);
        response
            .headers_mut()
            .extend(url.map(|url| (HeaderName::from_static(standard::URL_HEADER), url)));
        Ok(response)
    }

    /// Sends a request of the host's making to the platform, within the invocation's bounds.
    pub(in crate::runtime) async fn send_to_platform(
        &self,
        request: Request<Bytes>,
    ) -> Result<Response<Bytes>, Failure> {
        let (head, body) = request.into_parts();
        let report = self.report(&head);
        let sent = async {
            self.budget.count_call()?;
            self.budget.count_body_bytes(body.len())?;
            let store = self.active_install().await?.row.store;
            self.client.send_trusted(store, Request::from_parts(head, body), &self.budget).await
        };
        let sent = sent.await;
        report.finish(sent.as_ref());
        sent
    }

    pub(in crate::runtime) fn platform(&self) -> &Platform {
        &self.client.platform
    }

    fn report(&self, head: &Parts) -> Report<'_> {
        let origin = message::origin_of(&head.uri).ok();
        Report::begin(&self.services, &self.spent, self.install.id(), &head.method, origin.as_ref())
    }

    /// Makes one call, and logs and counts it. Also gives the request's body, for a redirect.
    async fn call(
        &self,
        head: Parts,
        body: impl Body<Data = Bytes>,
        timeouts: Timeouts,
        unpacks: bool,
    ) -> Result<(Response<Bytes>, Bytes), Failure> {
        let report = self.report(&head);
        let called = async {
            let origin = &self.budget.count_call().and(message::origin_of(&head.uri))?;
            // Before all else: even looking a name up would tell its owner something.
            let store = self.authorize(origin).await?;
            let body = self.read_body(body).await?;
            let request = message::prepare(origin, head, body.clone())?;
            let Client { private_origins, proxy, connections, .. } = &*self.client;
            let _held = (self.budget.turn().await, connections.take(store).await);
            // The guest decides how long the steps above take, and must not outwait a revocation.
            self.authorize(origin).await?;
            let open = self.client.open(store, origin, private_origins, proxy.as_ref());
            let stream = within(timeouts.connect, open).await.ok_or(Failure::ConnectTimeout)??;
            let mut response = message::exchange(stream, request, timeouts, &self.budget).await?;
            if unpacks {
                standard::unpack(&mut response, &self.budget).await?;
            }
            Ok((response, body))
        };
        let called = called.await;
        report.finish(called.as_ref().map(|(response, _)| response));
        called
    }

    async fn active_install(&self) -> Result<Arc<Served>, Failure> {
        let install = self.install.current().await.map_err(Failure::GrantsUnknown)?;
        install.check_active().map_err(|_| Failure::Inactive)?;
        Ok(install)
    }

    async fn authorize(&self, origin: &Origin) -> Result<StoreRef, Failure> {
        if !self.has_capability {
            return Err(Failure::NoCapability);
        }
        let install = self.active_install().await?;
        match install.origins.judge(origin) {
            Verdict::Allowed => Ok(install.row.store),
            Verdict::Revoked => Err(Failure::Revoked),
            // A manifest in the platform's form has no place for origins.
            Verdict::Unlisted if install.capabilities.is_some() => Err(Failure::Ungranted),
            Verdict::Unlisted => Err(Failure::Unlisted { asked: install.origins.asked.clone() }),
        }
    }

    /// A request is sent whole or not at all, so a service never acts on a part of one.
    async fn read_body(&self, body: impl Body<Data = Bytes>) -> Result<Bytes, Failure> {
        let (mut body, mut whole) =
            (pin!(body.map_err(|_| Failure::RequestIncomplete)), Vec::new());
        while let Some(frame) = body.frame().await {
            let Ok(data) = frame?.into_data() else { continue };
            if whole.len() + data.len() > BODY_BYTES {
                return Err(Failure::RequestTooLarge);
            }
            self.budget.count_body_bytes(data.len())?;
            whole.extend_from_slice(&data);
        }
        Ok(whole.into())
    }
}
