//! Runs statements on a Postgres connection, and cancels those that nobody waits for any more.

use super::value::{names_of, read_rows, type_of};
use super::{flaw::Flaw, session::Session};
use crate::backend::driver::batch::{Batch, Begin};
use crate::backend::driver::fault::{Fault, Kind};
use crate::backend::driver::value::{Row, Statement};
use futures_util::future::{BoxFuture, join, join_all};
use futures_util::{FutureExt, TryStreamExt};
use parking_lot::Mutex;
use std::{collections::HashMap, future::poll_fn, pin::pin, sync::Arc, task::Poll, time::Duration};
use tokio::time::{sleep, timeout};
use tokio_postgres::error::SqlState;
use tokio_postgres::{Client, Config, Error, error::Severity};
use tokio_postgres_rustls::MakeRustlsConnect;

/// Most abandoned statements end by themselves within this, and their connection can be kept.
const GRACE: Duration = Duration::from_millis(100);
/// A request to cancel can arrive between two statements and be lost, so it is repeated.
const CANCEL_PAUSE: Duration = Duration::from_millis(500);
/// A server that has not answered by then is taken to be out of reach.
const CANCEL_TIMEOUT: Duration = Duration::from_secs(10);

/// A connection to Postgres or to a pooler, with the statements that have been prepared on it.
pub struct Link {
    client: Client,
    socket: Socket,
    tls: MakeRustlsConnect,
    session: Session,
    prepared: Mutex<HashMap<String, Prepared>>,
}

/// A statement that the server keeps, with the names of its columns.
type Prepared = (tokio_postgres::Statement, Arc<[String]>);

/// What moves the client's messages. It is driven by whoever waits for an answer: a task of its own
/// would add two wake-ups to each round trip. `None` once the connection has ended.
struct Socket(Option<BoxFuture<'static, Result<(), Error>>>);

impl Socket {
    async fn drive<T>(&mut self, work: impl Future<Output = Result<T, Error>>) -> Result<T, Fault> {
        let (mut work, mut failure) = (pin!(work), None);
        poll_fn(|context| {
            if let Poll::Ready(done) = work.as_mut().poll(context) {
                return Poll::Ready(done.map_err(|error| fault(&failure.take().unwrap_or(error))));
            }
            // Dropping an ended connection fails the work that waits on it, which wakes us again.
            if let Some(Poll::Ready(ended)) = self.0.as_mut().map(|it| it.as_mut().poll(context)) {
                (self.0, failure) = (None, ended.err());
            }
            Poll::Pending
        })
        .await
    }
}

impl Link {
    pub(super) async fn connect(config: &Config, tls: MakeRustlsConnect) -> Result<Self, Error> {
        let (client, socket) = config.connect(tls.clone()).await?;
        // Until the server has been inspected, it may be a pooler.
        let session = Session { is_pooled: true, ..Session::default() };
        Ok(Self {
            client,
            socket: Socket(Some(Box::pin(socket))),
            tls,
            session,
            prepared: Mutex::default(),
        })
    }

    /// Asks for one row, and leaves nothing on the session.
    pub(super) async fn inspect(&mut self, sql: &str) -> Result<Row, Fault> {
        let asked = async { read_rows(&self.client.query_typed(sql, &[]).await?, None) };
        self.socket.drive(asked).await?.pop().ok_or_else(|| Fault::broken("it gave no answer"))
    }

    /// Sets the session up, if it is ours alone.
    pub(super) async fn start(&mut self, session: Session) -> Result<(), Fault> {
        self.session = session;
        if session.is_pooled {
            Ok(())
        } else {
            self.socket.drive(self.client.batch_execute(&session.set_up())).await
        }
    }

    pub async fn send(&mut self, batch: Batch<'_>) -> Result<Vec<Vec<Row>>, Fault> {
        if batch.in_transaction || self.session.suits(&batch) {
            return self.send_as(&batch, false).await;
        }
        // It triples the trips to a worker, so a read first tries the worker's own settings.
        if batch.only_reads && !self.session.is_pooled {
            match self.send_as(&batch, false).await {
                Err(fault) if fault.is_by_settings => {}
                answer => return answer,
            }
        }
        self.send_as(&batch, true).await
    }

    /// A batch that is `wrapped` gets a transaction of its own.
    async fn send_as(&mut self, batch: &Batch<'_>, wrapped: bool) -> Result<Vec<Vec<Row>>, Fault> {
        let begin = batch.begin.or(wrapped.then_some(Begin::Writing));
        let begin = begin.into_iter().flat_map(|begin| self.session.begin(begin, batch));
        let begin: Vec<_> = begin.map(Statement::script).collect();
        let commit = (batch.commit || wrapped).then(|| Statement::script("COMMIT"));
        let kept = (!self.session.is_pooled).then_some(&self.prepared);
        let all = begin.iter().chain(batch.statements).chain(&commit);
        let in_transaction = batch.in_transaction || wrapped;
        // Each is sent when it is first polled, so all leave together and in order.
        let all = join_all(all.map(|statement| run(&self.client, kept, statement, in_transaction)));
        let mut rolled_back_by = None;
        let all = all.map(|all| {
            // A commit that follows a failure only rolls back.
            let failure =
                all.iter().rev().skip(commit.iter().len()).rev().find_map(|it| it.as_ref().err());
            rolled_back_by = failure.filter(|_| in_transaction).and_then(Error::code).cloned();
            all.into_iter().collect()
        });
        let results = self.socket.drive(all).await;
        let results: Vec<_> = results.map_err(|fault| match rolled_back_by {
            // Citus has no code of its own for this.
            Some(code) if code == SqlState::INTERNAL_ERROR => {
                Fault { kind: Kind::Rerouted, ..fault }
            }
            Some(_) if fault.kind == Kind::Unclear => Fault { kind: Kind::Refused, ..fault },
            _ => fault,
        })?;
        Ok(results.into_iter().skip(begin.len()).take(batch.statements.len()).collect())
    }

    pub fn is_open(&mut self) -> bool {
        self.socket.0.as_mut().is_some_and(|socket| socket.now_or_never().is_none())
    }

    pub async fn reset(&mut self, in_transaction: bool) -> bool {
        // The answer to this comes after those to whatever was sent before.
        let settle = self.client.batch_execute(if in_transaction { "ROLLBACK" } else { "" });
        let mut settled = pin!(self.socket.drive(settle));
        if let Ok(settled) = timeout(GRACE, &mut settled).await {
            return settled.is_ok();
        }
        let (token, tls) = (self.client.cancel_token(), self.tls.clone());
        let keep_cancelling = async {
            loop {
                let _ = timeout(CANCEL_PAUSE * 4, token.cancel_query(tls.clone())).await;
                sleep(CANCEL_PAUSE).await;
            }
        };
        tokio::select! {
            _ = settled => {}
            _ = timeout(CANCEL_TIMEOUT, keep_cancelling) => {}
        }
        // A request to cancel may still be on its way, and would hit the next caller's statement.
        false
    }

    /// Without its client, the connection says goodbye and ends.
    pub async fn close(self: Box<Self>) {
        let Self { client, socket, prepared, .. } = *self;
        drop((client, prepared));
        if let Some(socket) = socket.0 {
            let _ = timeout(GRACE, socket).await;
        }
    }
}

/// `kept` holds the session's prepared statements, if it may have any.
async fn run(
    client: &Client,
    kept: Option<&Mutex<HashMap<String, Prepared>>>,
    Statement { sql, params }: &Statement<'_>,
    in_transaction: bool,
) -> Result<Vec<Row>, Error> {
    let Some(params) = params else {
        return client.batch_execute(sql).await.map(|()| Vec::new());
    };
    if let Some((statement, names)) = kept.and_then(|kept| kept.lock().get(&**sql).cloned()) {
        let rows: Vec<_> = client.query_raw(&statement, params.iter()).await?.try_collect().await?;
        return read_rows(&rows, Some(&names));
    }
    let (respelled, types) = (respell(sql), params.iter().map(type_of).collect::<Vec<_>>());
    let once = async {
        let rows = client.query_typed_raw(&respelled, params.iter().zip(types.clone())).await?;
        read_rows(&rows.try_collect::<Vec<_>>().await?, None)
    };
    // Preparing for the next time rides along, and so costs no round trip.
    let prepare = async {
        if let Some(kept) = kept {
            let statement = client.prepare_typed(&respelled, &types).await?;
            let names = names_of(statement.columns());
            kept.lock().insert(sql.to_string(), (statement, names));
        }
        Ok(())
    };
    match join(once, prepare).await {
        // Any failure ends a transaction, whose COMMIT then rolls back without a word.
        (Ok(_), Err(error)) if in_transaction => Err(error),
        (rows, _) => rows,
    }
}

/// Turns our SQL into Postgres's, where `{now}` is the server's time in milliseconds.
fn respell(sql: &str) -> String {
    sql.replace("{now}", "CAST(1000 * date_part('epoch', statement_timestamp()) AS bigint)")
}

/// The error with its causes, and without the server's detail, which may quote a row.
pub(super) fn describe(error: &Error) -> String {
    if let Some(said) = error.as_db_error() {
        return format!("{} ({})", said.message(), said.code().code());
    }
    if let Some(flaw) = Flaw::behind(error) {
        return format!("{error}: {flaw}");
    }
    let causes = std::iter::successors(Some(error as &dyn std::error::Error), |it| it.source());
    causes.map(ToString::to_string).collect::<Vec<_>>().join(": ")
}

fn fault(error: &Error) -> Fault {
    let said = error.as_db_error().filter(|said| said.parsed_severity() == Some(Severity::Error));
    let code = said.map(|said| said.code().code());
    let kind = match code {
        // A server that has turned read-only may no longer be the one to talk to.
        None | Some("25006") => Kind::Broken,
        // A Citus coordinator reports a lost worker, or a cancelled wait for one, as an ordinary
        // error, although the worker may have committed.
        Some(code) if ["08", "57", "58", "XX", "40003"].iter().any(|it| code.starts_with(it)) => {
            Kind::Unclear
        }
        Some("0A000") => Kind::Outdated,
        Some("40P01") => Kind::Deadlock,
        Some(_) => Kind::Refused,
    };
    // A statement's timeout, a lock's timeout, and a failure to serialize.
    let is_by_settings = matches!(code, Some("57014" | "55P03" | "40001"));
    Fault { is_by_settings, ..Fault::new(kind, describe(error)) }
}
