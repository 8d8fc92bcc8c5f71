//! From an origin to the addresses that a call may connect to.

use super::failure::Failure;
use crate::model::StoreRef;
use crate::model::network::{Origin, OriginPattern, non_public_kind};
use crate::runtime::sharing::slots::{Bounds, Slots};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs};
use std::{io, sync::Arc};
use url::Host;

/// Each holds one of tokio's 512 threads for blocking work, which others need too.
const LOOKUPS: Bounds = Bounds { install: 8, tenant: 32, host: 128 };

/// Finds a name's addresses. It may block.
pub type Resolver = Arc<dyn Fn(&str) -> io::Result<Vec<IpAddr>> + Send + Sync>;

pub fn ask_the_system(name: &str) -> io::Result<Vec<IpAddr>> {
    Ok((name, 0).to_socket_addrs()?.map(|found| found.ip()).collect())
}

/// Addresses that have passed the check. Connecting takes nothing else, and so never resolves a name
/// a second time, when it could have another answer.
pub struct Judged(Vec<SocketAddr>);

impl Judged {
    pub fn addresses(&self) -> &[SocketAddr] {
        &self.0
    }
}

/// Resolves names, a bounded number at once. It alone makes [`Judged`] addresses.
pub struct Lookups {
    resolver: Resolver,
    slots: Slots,
}

impl Lookups {
    pub fn new(resolver: Resolver) -> Self {
        Self { resolver, slots: Slots::new(LOOKUPS) }
    }

    /// One address that is not public denies the origin, unless that is among `private_origins`.
    pub async fn judge(
        &self,
        store: StoreRef,
        origin: &Origin,
        private_origins: &[OriginPattern],
    ) -> Result<Judged, Failure> {
        let addresses = match origin.host() {
            Host::Ipv4(address) => vec![(*address).into()],
            Host::Ipv6(address) => vec![(*address).into()],
            // These always mean this machine, and no name server is to be asked (RFC 6761).
            Host::Domain(name) if name.rsplit('.').next() == Some("localhost") => {
                vec![Ipv4Addr::LOCALHOST.into(), Ipv6Addr::LOCALHOST.into()]
            }
            Host::Domain(name) => {
                self.resolve(store, name.clone()).await.map_err(Failure::Lookup)?
            }
        };
        if !private_origins.iter().any(|pattern| pattern.matches(origin)) {
            for &address in &addresses {
                if let Some(kind) = non_public_kind(address) {
                    return Err(Failure::NotPublic { address, kind });
                }
            }
        }
        Ok(Judged(addresses.into_iter().map(|it| SocketAddr::new(it, origin.port())).collect()))
    }

    async fn resolve(&self, store: StoreRef, name: String) -> io::Result<Vec<IpAddr>> {
        let (slot, resolver) = (self.slots.take(store).await, self.resolver.clone());
        // The system's resolver cannot be cancelled, so the slot stays taken until it returns.
        let lookup = move || {
            let _slot = slot;
            resolver(&name)
        };
        let found = tokio::task::spawn_blocking(lookup).await??;
        if found.is_empty() { Err(io::Error::other("it has no address")) } else { Ok(found) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use futures_util::FutureExt;
    use parking_lot::{Mutex, RwLock};
    use uuid::Uuid;

    fn store(install: u128) -> StoreRef {
        StoreRef { tenant: Uuid::nil(), install: Uuid::from_u128(install), scope: 1 }
    }

    fn origin(authority: &str) -> Origin {
        Origin::from_parts("https", authority).unwrap()
    }

    /// Gives each answer once, in order, and panics if it is asked more often.
    fn answering(answers: &[&'static str]) -> Lookups {
        let answers = Mutex::new(Vec::from(answers).into_iter());
        Lookups::new(Arc::new(move |_| {
            let answer = answers.lock().next().unwrap();
            Ok(answer.split_whitespace().map(|it| it.parse().unwrap()).collect())
        }))
    }

    async fn judged(lookups: &Lookups, authority: &str, private: &[OriginPattern]) -> String {
        match lookups.judge(store(1), &origin(authority), private).await {
            Ok(judged) => format!("{:?}", judged.addresses()),
            Err(failure) => failure.to_string(),
        }
    }

    #[tokio::test]
    async fn each_call_is_judged_by_the_one_answer_that_it_would_connect_to() {
        let lookups =
            answering(&["1.1.1.1 2a00::1", "10.0.0.1", "1.1.1.1 ::ffff:169.254.169.254", ""]);
        for expected in [
            "[1.1.1.1:8443, [2a00::1]:8443]",
            "it leads to 10.0.0.1, which is private and not public",
            "it leads to ::ffff:169.254.169.254, which is link-local and not public",
            "its name cannot be resolved: it has no address",
        ] {
            assert_eq!(judged(&lookups, "service.test:8443", &[]).await, expected);
        }
    }

    #[tokio::test]
    async fn addresses_and_localhost_are_judged_without_a_resolver() {
        for host in
            ["0x7f.1", "2130706433", "[::1]", "[64:ff9b::7f00:1]", "localhost", "a.LOCALHOST."]
        {
            let said = judged(&answering(&[]), host, &[]).await;
            assert!(said.contains("loopback"), "{host}: {said}");
        }
    }

    #[tokio::test]
    async fn an_exception_is_for_an_origin_and_not_for_its_address() {
        let lookups = answering(&["10.0.0.1"; 3]);
        let private = [OriginPattern::parse("origin", "https://*.corp.test").unwrap()];
        assert_eq!(judged(&lookups, "wiki.corp.test", &private).await, "[10.0.0.1:443]");
        for other in ["wiki.corp.test:22", "alias.test", "10.0.0.1"] {
            assert!(judged(&lookups, other, &private).await.contains("not public"), "{other}");
        }
    }

    #[tokio::test]
    #[expect(clippy::await_holding_lock, reason = "only the resolver's threads wait for it")]
    async fn abandoned_lookups_hold_their_own_installs_share_until_they_return() {
        let gate = Arc::new(RwLock::new(()));
        let (closed, waited_for) = (gate.write(), gate.clone());
        let lookups = Lookups::new(Arc::new(move |name| {
            let _open = (name == "slow.test").then(|| waited_for.read());
            Ok(vec![[1, 1, 1, 1].into()])
        }));
        for _ in 0..LOOKUPS.install {
            assert!(lookups.judge(store(1), &origin("slow.test"), &[]).now_or_never().is_none());
        }
        assert!(lookups.slots.take(store(1)).now_or_never().is_none());
        assert!(lookups.judge(store(2), &origin("quick.test"), &[]).await.is_ok());
        drop(closed);
        assert!(lookups.judge(store(1), &origin("quick.test"), &[]).await.is_ok());
    }
}
