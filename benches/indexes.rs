//! What a query costs as a namespace grows, and what indexes add to a put.

use crate::{
    growth::{timed, vacuum, write_lines},
    measure::*,
    support::*,
};
use std::slice::from_ref;

const SMALL: u64 = 1000;
const LARGE: u64 = 1_000_000;
const OVERWRITTEN: u64 = 5000;
/// The load guest counts on this too.
const TICKETS_PER_CUSTOMER: u64 = 50;

/// A customer's tickets lie far apart among the keys, as they do when many customers are active.
fn ticket(number: u64, of: u64) -> Value {
    let (mut line, customers) = (record(number), of / TICKETS_PER_CUSTOMER);
    let fields =
        json!({"customer": number % customers, "due": fastrand::u32(..), "number": number});
    line["value"] = merged(line["value"].take(), fields);
    line
}

fn folder(indexes: &[&Value]) -> Folder {
    Folder::new(
        json!([{"name": "data", "indexes": indexes}, {"name": "plain"}]),
        Some(&guest("load")),
    )
}

async fn filled(host: &Ext, indexes: &[&Value], tickets: u64) -> Ext {
    let ext = host.neighbour(&folder(indexes)).await;
    ext.cli("quota set --install ID --max-keys 100000000 --max-bytes 1000000000").await;
    write_lines(host, (0..tickets).map(|number| ticket(number, tickets)));
    ext.cli("import ID plain").await;
    ext
}

pub async fn run(db: &Db) {
    println!("\n### {:?}", db.backend);
    let host = Ext::new(db, Door::Library).await;
    let by_customer = json!({"name": "by-customer", "fields": ["/customer", "/due"]});
    if is_wanted("put") {
        puts(&host, &by_customer).await;
    }
    if is_wanted("deleteRange") {
        removal(&host, &by_customer).await;
    }
    if is_wanted("query") {
        queries(&host, &by_customer).await;
    }
}

async fn puts(host: &Ext, by_customer: &Value) {
    let by_due = json!({"name": "by-due", "fields": ["/due"]});
    let by_number = json!({"name": "by-number", "fields": ["/number"], "unique": true});
    let plain = filled(host, &[], OVERWRITTEN).await;
    let (changing, unique) = (
        filled(host, &[by_customer, &by_due], OVERWRITTEN).await,
        filled(host, &[by_customer, &by_number], OVERWRITTEN).await,
    );
    vacuum(&host.db).await;
    rate_heading("Without indexes");
    let rows = [
        ("put, both entries change", &changing, "put ticket", OVERWRITTEN, Some(0.6)),
        ("put of new keys, one index unique", &unique, "put ticket", 1_000_000_000, Some(0.6)),
        ("put in a plain namespace beside them", &changing, "put plain ticket", OVERWRITTEN, None),
    ];
    for (work, ext, call, keys, target) in rows {
        for (count, who) in [(1, "1 guest"), (32, "32 guests")] {
            let round = async |ext| guests(from_ref(ext), count, call, keys).await;
            let samples =
                interleaved(async || round(ext).await, async || round(&plain).await).await;
            rate_row(&format!("{work}, {who}"), samples, target);
        }
    }
}

async fn removal(host: &Ext, by_customer: &Value) {
    let (ext, started) = (filled(host, &[by_customer], OVERWRITTEN).await, Instant::now());
    while ok(ext.call("deleteRange", json!({"keyPrefix": ""})).await)["more"] == true {}
    heading("Removing 5,000 records with one index, ms");
    println!("| {} |", started.elapsed().as_millis());
}

async fn queries(host: &Ext, by_customer: &Value) {
    let (small, large) =
        (filled(host, &[by_customer], SMALL).await, filled(host, &[], LARGE).await);
    let indexed = folder(&[by_customer]);
    heading("Building an index of 1,000,000 records, s | peak MB");
    println!("| {} |", timed(&large, &format!("upgrade ID {indexed} --keep-id")).await);
    vacuum(&host.db).await;

    heading("A query among | median µs | Compared with | median µs | Ratio | Target");
    let (thousand, million) = (("1,000", &small, SMALL), ("1,000,000", &large, LARGE));
    // The guest then asks for the same 20 customers, whose pages the database keeps in memory.
    let busy = ("1,000,000, for 20 customers", &large, SMALL);
    let rows = [
        (busy, "query", thousand, 1.3),
        (million, "query", thousand, 1.3),
        (million, "list", million, 1.5),
        (thousand, "list", thousand, 1.5),
    ];
    for (ours, call, theirs, target) in rows {
        let round = async |call, (_, ext, keys)| guests(from_ref(ext), 1, call, keys).await;
        let (query, other) =
            interleaved(async || round("query", ours).await, async || round(call, theirs).await)
                .await;
        let verdict = Ratio::of(&query, &other, |it| it.median_us).at_most(target);
        let [query, other] = [query, other].map(|side| side.median(|it| it.median_us));
        println!(
            "| {} | {query:.0} | A {call} among {} | {other:.0} | {verdict} |",
            ours.0, theirs.0
        );
    }
}
