//! A loopback relay to a test's Postgres, which counts round trips and can make them slow.

use super::Db;
use std::{
    io::{Read, Write},
    net::{Shutdown, SocketAddr, TcpListener, TcpStream},
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst},
    },
    thread,
    time::Duration,
};

/// A Postgres URL with a relay's address in place of its own, and the `HOST:PORT` that it had.
pub fn reroute(database: &str, relay: SocketAddr) -> (String, String) {
    let mut url = reqwest::Url::parse(database).unwrap();
    let upstream = format!("{}:{}", url.host_str().unwrap(), url.port().unwrap_or(5432));
    url.set_host(Some(&relay.ip().to_string())).unwrap();
    url.set_port(Some(relay.port())).unwrap();
    (url.into(), upstream)
}

pub struct Relay {
    /// The same database, reached through the relay.
    pub db: Db,
    trips: Arc<AtomicUsize>,
}

impl Relay {
    /// `delay` is added on the way to the server. Threads wait, since tokio's timers are too coarse.
    pub fn start(db: &Db, delay: Duration) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let (url, upstream) = reroute(&db.url, listener.local_addr().unwrap());
        let relay = Self { db: Db { url, ..db.clone() }, trips: Arc::default() };
        let trips = relay.trips.clone();
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let Ok(server) = TcpStream::connect(&upstream) else { continue };
                let (answered, trips) = (Arc::new(AtomicBool::new(true)), trips.clone());
                let heard = answered.clone();
                forward(&server, &client, move || heard.store(true, SeqCst));
                // A trip starts whenever the client speaks after having heard the server.
                forward(&client, &server, move || {
                    trips.fetch_add(answered.swap(false, SeqCst).into(), SeqCst);
                    thread::sleep(delay);
                });
            }
        });
        relay
    }

    pub fn trips(&self) -> usize {
        self.trips.load(SeqCst)
    }
}

fn forward(from: &TcpStream, to: &TcpStream, before_each: impl Fn() + Send + 'static) {
    let (mut from, mut to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
    to.set_nodelay(true).unwrap();
    thread::spawn(move || {
        let mut buffer = vec![0; 1 << 18];
        while let Ok(count @ 1..) = from.read(&mut buffer) {
            before_each();
            if to.write_all(&buffer[..count]).is_err() {
                break;
            }
        }
        let _ = to.shutdown(Shutdown::Both);
    });
}
