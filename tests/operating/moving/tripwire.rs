//! Loopback relays between a mover and its Postgres servers, which halt it at a chosen message.

use super::*;
use crate::support::relay::reroute;
use std::{
    collections::VecDeque,
    sync::{Arc, Mutex},
};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    sync::watch,
};

/// The end of a transaction, as the host sends it.
pub const COMMIT: &str = "COMMIT\0";

/// On which side of the chosen message the mover is held.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Halt {
    /// The server never gets the message.
    Before,
    /// The server acts on it, and the mover never hears the answer.
    After,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Armed,
    Tripped,
    Released,
    Cut,
}

/// Holds up one connection once the mover has sent some words, until it is released or cut.
#[derive(Clone)]
pub struct Tripwire {
    /// Words that the mover must still send, in this order. The last one trips the wire.
    awaited: Arc<Mutex<VecDeque<&'static str>>>,
    halt: Halt,
    state: watch::Sender<State>,
}

impl Tripwire {
    pub fn new(words: &[&'static str], halt: Halt) -> Self {
        let awaited = Arc::new(Mutex::new(words.iter().copied().collect()));
        Self { awaited, halt, state: watch::Sender::new(State::Armed) }
    }

    /// The same database, reached across the wire.
    pub async fn in_front_of(&self, db: &Db) -> Db {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (url, upstream) = reroute(&db.url, listener.local_addr().unwrap());
        let wire = self.clone();
        tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                if let Ok(server) = TcpStream::connect(&upstream).await {
                    tokio::spawn(wire.clone().relay(client, server));
                }
            }
        });
        Db { url, ..db.clone() }
    }

    async fn relay(self, mut client: TcpStream, mut server: TcpStream) -> std::io::Result<()> {
        client.set_nodelay(true).and(server.set_nodelay(true))?;
        let (mut sent, mut answered, mut holds_answer) =
            (vec![0; 1 << 16], vec![0; 1 << 16], false);
        loop {
            tokio::select! {
                count = client.read(&mut sent) => {
                    let message @ [_, ..] = &sent[..count?] else { return Ok(()) };
                    let trips = self.is_last_word(message);
                    if trips && self.halt == Halt::Before && !self.trip().await {
                        return Ok(());
                    }
                    holds_answer |= trips && self.halt == Halt::After;
                    server.write_all(message).await?;
                }
                count = server.read(&mut answered) => {
                    let answer @ [_, ..] = &answered[..count?] else { return Ok(()) };
                    if std::mem::take(&mut holds_answer) && !self.trip().await {
                        return Ok(());
                    }
                    client.write_all(answer).await?;
                }
            }
        }
    }

    fn is_last_word(&self, message: &[u8]) -> bool {
        let mut awaited = self.awaited.lock().unwrap();
        let is_in = |word: &mut &str| message.windows(word.len()).any(|it| it == word.as_bytes());
        awaited.pop_front_if(is_in).is_some() && awaited.is_empty()
    }

    /// Says whether to go on.
    async fn trip(&self) -> bool {
        self.state.send_replace(State::Tripped);
        *self.state.subscribe().wait_for(|it| *it != State::Tripped).await.unwrap()
            == State::Released
    }

    /// Starts a command, and waits until it has tripped the wire.
    pub async fn halt(&self, db: &Db, line: &str) -> tokio::process::Child {
        let mut command = db.command();
        command
            .args(line.split(' '))
            .stdout(std::process::Stdio::null())
            .stderr(std::process::Stdio::piped());
        self.until_tripped(command.spawn().unwrap()).await
    }

    pub async fn until_tripped(&self, mut child: tokio::process::Child) -> tokio::process::Child {
        let mut state = self.state.subscribe();
        tokio::select! {
            _ = state.wait_for(|it| *it == State::Tripped) => return child,
            _ = child.wait() => {}
        }
        panic!("it ended before sending {:?}: {:?}", self.awaited, child.wait_with_output().await);
    }

    pub fn release(&self) {
        self.state.send_replace(State::Released);
    }

    /// Closes the connection that is being held.
    pub fn cut(&self) {
        self.state.send_replace(State::Cut);
    }
}
