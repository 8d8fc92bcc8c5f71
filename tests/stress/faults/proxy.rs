//! A loopback proxy between the host and the test's Postgres, which can fail as networks do.

use crate::support::relay::reroute;
use tokio::{
    net::{TcpListener, TcpStream},
    sync::watch,
};

/// What happens to the open connections: they are closed, or they stay open and carry nothing.
#[derive(Clone, Copy, PartialEq)]
enum Fault {
    Cut,
    Hang,
}

pub struct Proxy {
    pub url: String,
    /// Any change ends the flow on the connections that exist.
    fault: watch::Sender<Fault>,
    hanging: watch::Sender<bool>,
}

impl Proxy {
    pub async fn start(database: &str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (url, upstream) = reroute(database, listener.local_addr().unwrap());
        let (fault, hanging) = (watch::Sender::new(Fault::Cut), watch::Sender::new(false));
        let (faults, silent) = (fault.clone(), hanging.subscribe());
        tokio::spawn(async move {
            while let Ok((mut client, _)) = listener.accept().await {
                let (mut fault, silent) = (faults.subscribe(), *silent.borrow());
                let mut server = TcpStream::connect(&upstream).await.unwrap();
                client.set_nodelay(true).and(server.set_nodelay(true)).unwrap();
                tokio::spawn(async move {
                    let hangs = silent
                        || tokio::select! {
                            _ = tokio::io::copy_bidirectional(&mut client, &mut server) => false,
                            _ = fault.changed() => *fault.borrow() == Fault::Hang,
                        };
                    if hangs {
                        // Neither side hears a close, ever.
                        std::future::pending::<()>().await;
                    }
                });
            }
        });
        Self { url, fault, hanging }
    }

    pub fn cut(&self) {
        self.fault.send_replace(Fault::Cut);
    }

    /// Connections that exist go silent for good, and so do new ones until `accept_again`.
    pub fn hang(&self) {
        self.hanging.send_replace(true);
        self.fault.send_replace(Fault::Hang);
    }

    pub fn accept_again(&self) {
        self.hanging.send_replace(false);
    }
}
