//! One invocation's calls, and the order in which the rules apply to each.

use super::{Client, Timeouts, message, within};
use super::{budget::Budget, connect::connect, failure::Failure, report::Report};
use crate::model::StoreRef;
use crate::model::network::{Origin, Verdict};
use crate::runtime::{BODY_BYTES, sharing::fair_pool::Lease};
use crate::{installs::InstallHandle, storage::Services};
use bytes::Bytes;
use http::{Request, Response, request::Parts};
use http_body_util::BodyExt;
use hyper::body::Body;
use std::{pin::pin, sync::Arc};
use tokio_util::either::Either;

/// Makes calls for one invocation of one install.
pub struct Caller {
    client: Arc<Client>,
    services: Arc<Services>,
    install: InstallHandle,
    /// Without it, every call is denied.
    has_capability: bool,
    budget: Budget,
}

impl Caller {
    pub fn new(
        client: Arc<Client>,
        services: Arc<Services>,
        install: InstallHandle,
        has_capability: bool,
    ) -> Arc<Self> {
        Arc::new(Self { client, services, install, has_capability, budget: Budget::new() })
    }

    /// Makes the bodies of its calls count toward the memory that all guests share.
    pub(in crate::runtime) fn count_bodies_in(&self, memory: Lease) {
        let _ = self.budget.memory.set(memory);
    }

    /// Sends a request whose URL is absolute, if the install may, and logs and counts the outcome.
    ///
    /// It has no deadline of its own. Dropping the future ends the call and closes its connection.
    pub async fn send(
        &self,
        request: Request<impl Body<Data = Bytes>>,
        timeouts: Timeouts,
    ) -> Result<Response<Bytes>, Failure> {
        let (head, body) = request.into_parts();
        let origin = message::origin_of(&head.uri);
        let report =
            Report::begin(&self.services, self.install.id(), &head.method, origin.as_ref().ok());
        let result = match self.budget.count_call().and(origin) {
            Ok(origin) => self.send_to(&origin, head, body, timeouts).await,
            Err(failure) => Err(failure),
        };
        report.finish(&result);
        result
    }

    async fn send_to(
        &self,
        origin: &Origin,
        head: Parts,
        body: impl Body<Data = Bytes>,
        timeouts: Timeouts,
    ) -> Result<Response<Bytes>, Failure> {
        // Before all else: even looking a name up would tell its owner something.
        let store = self.authorize(origin).await?;
        let request = message::prepare(origin, head, self.read_body(body).await?)?;
        let Client { private_origins, proxy, tls, lookups, connections } = &*self.client;
        let _held = (self.budget.turn().await, connections.take(store).await);
        // The guest decides how long the steps above take, and must not outwait a revocation.
        self.authorize(origin).await?;
        let open = async {
            let judged = lookups.judge(store, origin, private_origins).await?;
            let stream = connect(&judged, proxy.as_ref()).await?;
            if origin.is_https() {
                tls.secure(origin, stream).await.map(Either::Left)
            } else {
                Ok(Either::Right(stream))
            }
        };
        let stream = within(timeouts.connect, open).await.ok_or(Failure::ConnectTimeout)??;
        message::exchange(stream, request, timeouts, &self.budget).await
    }

    async fn authorize(&self, origin: &Origin) -> Result<StoreRef, Failure> {
        if !self.has_capability {
            return Err(Failure::NoCapability);
        }
        let install = self.install.current().await.map_err(Failure::GrantsUnknown)?;
        install.check_active().map_err(|_| Failure::Inactive)?;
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
