//! The host's functions outside a guest, where they call the host that `alga-host test` has started.

use std::hash::{BuildHasher, RandomState};
use std::io::{self, BufReader, Write};
use std::net::TcpStream;
use std::sync::LazyLock;

use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::json;

use crate::generated::alga::storage::types::StorageError;

/// The host keeps one storage for each id, and runs each test in a process of its own.
static TEST_ID: LazyLock<String> = LazyLock::new(|| {
    // std's hasher is randomly keyed, which spares a dependency.
    let random = || format!("{:x}", RandomState::new().hash_one(std::process::id()));
    std::env::var("ALGA_TEST_ID").unwrap_or_else(|_| random())
});

#[derive(Deserialize)]
enum Answer<T, E> {
    Ok(T),
    Err(E),
    Fault(String),
}

#[derive(Deserialize)]
pub struct Response {
    pub status: u16,
    pub headers: Vec<(String, String)>,
    pub body: Vec<u8>,
}

/// Panics when no call can be made. An error might pass for the refusal that a test expects.
pub fn call<T: DeserializeOwned, E: DeserializeOwned>(
    function: &str,
    arguments: impl Serialize,
) -> Result<T, E> {
    let locator = std::env::var("ALGA_TEST_HOST").unwrap_or_default();
    let Some((secret, address)) = locator.split_once('@') else {
        panic!("there is no host to call; run these tests with `alga-host test`");
    };
    let call =
        json!({ "secret": secret, "test": *TEST_ID, "function": function, "arguments": arguments });
    let exchange = || -> io::Result<Answer<T, E>> {
        let mut stream = TcpStream::connect(address)?;
        stream.write_all(format!("{call}\n").as_bytes())?;
        Ok(serde_json::from_reader(BufReader::new(stream))?)
    };
    match exchange() {
        Ok(Answer::Ok(value)) => Ok(value),
        Ok(Answer::Err(refusal)) => Err(refusal),
        Ok(Answer::Fault(why)) => panic!("{function}: {why}"),
        Err(cause) => panic!("the host of `alga-host test` does not answer: {cause}"),
    }
}

/// A `StorageError` with its code as in `NotFound`. `ErrorCode` itself reads `NOT_FOUND`.
#[derive(Deserialize)]
struct Refusal {
    code: String,
    message: String,
    details: Option<String>,
}

fn storage_error(Refusal { code, message, details }: Refusal) -> StorageError {
    let mut spelled = String::new();
    for letter in code.chars() {
        if letter.is_ascii_uppercase() && !spelled.is_empty() {
            spelled.push('_');
        }
        spelled.push(letter.to_ascii_uppercase());
    }
    let code = serde_json::from_value(spelled.into()).expect("the WIT's codes cannot grow");
    StorageError { code, message, details }
}

/// Makes a module with an interface's generated types, and these functions in place of its own.
macro_rules! interfaces {
    ($($interface:ident { $(fn $name:ident($($argument:ident: $type:ty),*) -> $result:ty;)* })*) => {$(
        pub mod $interface {
            pub use crate::generated::alga::storage::$interface::*;
            $(pub fn $name($($argument: $type),*) -> Result<$result, StorageError> {
                let function = concat!(stringify!($interface), ".", stringify!($name));
                crate::native::call(function, serde_json::json!([$($argument),*]))
                    .map_err(crate::native::storage_error)
            })*
        }
    )*};
}

pub mod alga {
    pub mod storage {
        pub use crate::generated::alga::storage::types;

        interfaces! {
            store {
                fn put(namespace: &str, item: &Write) -> Receipt;
                fn get(namespace: &str, key: &str, if_revision: Option<u64>) -> Entry;
                fn list(namespace: &str, options: &ListOptions) -> Page;
                fn delete(namespace: &str, key: &str, if_revision: Option<u64>) -> ();
                fn bulk_put(namespace: &str, items: &[Write]) -> Vec<Receipt>;
            }
            atomic {
                fn commit(checks: &[Check], mutations: &[Mutation]) -> Vec<Outcome>;
                fn commit_steps(checks: &[Check], steps: &[Step]) -> Vec<Outcome>;
                fn increment(namespace: &str, key: &str, by: i64) -> Counted;
                fn update_counter(update: &CounterUpdate) -> Counted;
                fn patch(namespace: &str, key: &str, patch: &str, if_revision: Option<u64>) -> Patched;
            }
            snapshot {
                fn get_many(namespace: &str, keys: &[String]) -> Vec<Option<Entry>>;
            }
            quota {
                fn usage() -> InstallUsage;
            }
            feed {
                fn changes(namespace: &str, token: Option<&str>, limit: Option<u32>) -> ChangePage;
                fn latest_token(namespace: &str) -> String;
            }
            indexes {
                fn query(namespace: &str, options: &QueryOptions) -> QueryPage;
            }
            jobs {
                fn enqueue(job: &NewJob) -> String;
                fn get_job(id: &str) -> Job;
                fn cancel_job(id: &str) -> ();
                fn commit_jobs(checks: &[Check], steps: &[Step], jobs: &[NewJob], finish: bool) -> Committed;
            }
            history {
                fn get_at(namespace: &str, key: &str, at: &str) -> Entry;
                fn revisions(namespace: &str, key: &str, cursor: Option<&str>, limit: Option<u32>) -> RevisionPage;
            }
            totals {
                fn groups(namespace: &str, name: &str, equals: &[String], cursor: Option<&str>, limit: Option<u32>) -> GroupPage;
            }
            files {
                fn begin_upload(namespace: &str, key: &str, options: &FileOptions) -> String;
                fn write_upload(upload: &str, bytes: &[u8]) -> ();
                fn finish_upload(upload: &str) -> Receipt;
                fn abort_upload(upload: &str) -> ();
                fn commit_files(checks: &[Check], steps: &[Step], uploads: &[String], jobs: &[NewJob], finish: bool) -> Committed;
                fn read_file(namespace: &str, key: &str, revision: u64, at: Option<&str>, offset: u64, length: u32) -> Vec<u8>;
            }
            ranges {
                fn delete_range(namespace: &str, options: &RangeOptions) -> Removal;
            }
        }
    }
}
