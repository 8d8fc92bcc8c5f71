//! Finding many rows by their keys, at the cost of those rows alone.
//!
//! Given `key = ANY(…)`, Postgres reads all rows that match the other conditions whenever its
//! statistics say that those are few, as they do for a huge namespace among many small ones.

use super::link::Dialect;
use super::value::{Param, Statement, columns, listed};

/// Statements for the rows of `select`, a `SELECT … FROM …`, whose columns `by` have the values of
/// one of `wanted`. `ending` may give an order or a limit for the rows of each.
pub fn lookup<'a>(
    dialect: Dialect,
    select: &str,
    by: &[&str],
    ending: &str,
    wanted: Vec<Vec<Param<'a>>>,
) -> Vec<Statement<'a>> {
    if wanted.len() <= 1 || (dialect == Dialect::Sqlite && !ending.is_empty()) {
        let tests = by.iter().zip(1..).map(|(column, at)| format!("{column} = ${at}"));
        let sql = format!("{select} WHERE {}{ending}", tests.collect::<Vec<_>>().join(" AND "));
        return wanted.into_iter().map(|values| Statement::new(sql.clone(), values)).collect();
    }
    if dialect == Dialect::Sqlite {
        let names = Vec::from_iter(by.iter().map(|it| format!("wanted_{it}")));
        let (rows, params) = listed(false, names.iter().map(|it| &**it), wanted);
        let tests = Vec::from_iter(by.iter().map(|it| format!("{it} = wanted_{it}"))).join(" AND ");
        // A cross join fixes which table the planner walks.
        let select = select.replace(" FROM ", &format!(" FROM ({rows}) CROSS JOIN "));
        return vec![Statement::new(format!("{select} WHERE {tests}"), params)];
    }
    let first = wanted[0].clone();
    let (mut params, mut lists, mut tests) = (columns(wanted), Vec::new(), Vec::new());
    for (((column, param), first), at) in by.iter().zip(&mut params).zip(first).zip(1..) {
        // Citus finds the worker by a plain value, and never by a list. The last column stays a list.
        if at < by.len() && matches!(param, Param::List(all) if all.iter().all(|it| *it == first)) {
            *param = first;
            tests.push(format!("{column} = ${at}"));
        } else {
            lists.push(format!("unnest(${at}) AS {column}"));
            tests.push(format!("{column} = wanted.{column}"));
        }
    }
    let (lists, tests) = (lists.join(", "), tests.join(" AND "));
    // The offset keeps the planner from turning the lookups into a join of its own choosing.
    let sql = format!(
        "SELECT found.* FROM (SELECT {lists}) wanted, LATERAL ({select} WHERE {tests}{ending} OFFSET 0) found"
    );
    vec![Statement::new(sql, params)]
}
