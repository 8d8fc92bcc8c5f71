//! When a schedule is due.

use crate::model::values::{json::Raw, metadata::is_same_json};
use crate::model::{Document, Error, Millis, Result, limits, text::quoted};
use croner::Cron;
use croner::parser::{CronParser, Seconds, Year};
use jiff::{Timestamp, tz::TimeZone};
use serde::{Deserialize, Serialize};
use serde_json::Value;

/// Installs are spread over a quarter of a schedule's interval, and no more than this.
const LONGEST_SPREAD_MS: i64 = 300_000;
const FIELDS: [&str; 5] = ["minute", "hour", "day of the month", "month", "day of the week"];

/// A schedule as the manifest declares it. This is a stored format.
#[derive(Clone, Debug, Serialize, Deserialize, PartialEq)]
#[serde(
    deny_unknown_fields,
    rename_all = "camelCase",
    expecting = "an object with a \"name\", \"cron\" and \"queue\""
)]
pub struct Schedule {
    pub name: String,
    pub cron: String,
    #[serde(default = "utc")]
    pub time_zone: String,
    pub queue: String,
    #[serde(default = "empty_object")]
    pub payload: Raw,
}

fn utc() -> String {
    "UTC".into()
}

fn empty_object() -> Raw {
    Raw("{}".into())
}

fn parse(cron: &str) -> Result<Cron, String> {
    let parser = CronParser::builder().seconds(Seconds::Disallowed).year(Year::Disallowed);
    parser.build().parse(cron).map_err(|why| why.to_string())
}

/// Which field of an expression is wrong. The parser's own errors do not say.
fn blame(cron: &str) -> Option<String> {
    let given = Vec::from_iter(cron.split_whitespace());
    if given.len() != FIELDS.len() {
        return Some(format!(
            "it must have 5 fields ({}), and has {}",
            FIELDS.join(", "),
            given.len()
        ));
    }
    (0..FIELDS.len()).find_map(|at| {
        let mut alone = ["*"; FIELDS.len()];
        alone[at] = given[at];
        let why = parse(&alone.join(" ")).err()?;
        Some(format!("the {} {} is wrong: {why}", FIELDS[at], quoted(given[at])))
    })
}

impl Schedule {
    /// `place` is where it is declared.
    pub(super) fn check(&self, place: &str) -> Result<()> {
        let refuse = |field: &str, why: String| {
            let field = format!("{place}.{field}");
            Err(Error::invalid(&field, format!("{field} of schedule {:?}: {why}", self.name)))
        };
        if !TimeZone::get(&self.time_zone).is_ok_and(|zone| !zone.is_unknown()) {
            let why = format!(
                "{} is no time zone; name one such as Europe/Berlin",
                quoted(&self.time_zone)
            );
            return refuse("timeZone", why);
        }
        if self.cron.len() > limits::CRON_BYTES {
            return refuse("cron", format!("it is longer than {} bytes", limits::CRON_BYTES));
        }
        if let Err(why) = parse(&self.cron) {
            return refuse("cron", blame(&self.cron).unwrap_or(why));
        }
        if self.tick_after(Millis(Timestamp::now().as_millisecond())).is_none() {
            return refuse("cron", "no day matches it".into());
        }
        Document::parse(&format!("{place}.payload"), &self.payload.0, limits::VALUE_BYTES)?;
        // An install's definition is stored by way of a `Value`.
        let kept = serde_json::from_str::<Value>(&self.payload.0);
        if !kept.is_ok_and(|it| is_same_json(&it.to_string(), &self.payload.0)) {
            let why =
                "a number or a lone surrogate in it cannot be kept exactly; write it as a string";
            return refuse("payload", why.into());
        }
        Ok(())
    }

    /// What its times depend on. A tick is made up for only while this stays the same.
    pub fn timing(&self) -> String {
        format!("{} {}", self.cron, self.time_zone)
    }

    fn tick_after(&self, time: Millis) -> Option<Millis> {
        let second = Timestamp::from_second(time.0.div_euclid(1000)).ok()?;
        let after = second.to_zoned_datetime(TimeZone::get(&self.time_zone).ok()?);
        let tick = parse(&self.cron).ok()?.find_next_occurrence(&after, false).ok()?;
        Some(Millis(tick.timestamp().as_millisecond()))
    }

    /// When the first tick after `time` is due for the install that has this random number.
    pub fn due_after(&self, time: Millis, spread: i64) -> Option<Millis> {
        let tick = self.tick_after(time)?;
        let interval = self.tick_after(tick).map_or(i64::MAX, |next| next.0 - tick.0);
        Some(tick.plus(spread.rem_euclid((interval / 4).clamp(1, LONGEST_SPREAD_MS))))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ticks(cron: &str, from: &str, count: usize) -> Vec<String> {
        let it = serde_json::json!({"name": "s", "cron": cron, "timeZone": "Europe/Berlin", "queue": "q"});
        let it: Schedule = serde_json::from_str(&it.to_string()).unwrap();
        let all = std::iter::successors(from.parse().ok(), |at| it.due_after(*at, 0));
        all.skip(1).take(count).map(|at| at.to_string()[8..16].to_owned()).collect()
    }

    #[test]
    fn a_change_of_the_clocks_neither_stops_a_schedule_nor_repeats_a_daily_one() {
        let half_hours = ["25T00:00", "25T00:30", "25T01:00", "25T01:30", "25T02:00"];
        assert_eq!(ticks("*/30 * * * *", "2026-10-24T23:45:00Z", 5), half_hours);
        assert_eq!(ticks("30 2 * * *", "2026-10-24T12:00:00Z", 2), ["25T00:30", "26T01:30"]);
        assert_eq!(ticks("30 2 * * *", "2026-03-28T12:00:00Z", 2), ["29T01:00", "30T00:30"]);
    }

    #[test]
    fn installs_are_spread_over_the_first_quarter_of_an_interval() {
        let it: Schedule =
            serde_json::from_str(r#"{"name": "s", "cron": "* * * * *", "queue": "q"}"#).unwrap();
        let (mut random, mut seconds) = (fastrand::Rng::with_seed(1), [0; 15]);
        for _ in 0..1500 {
            seconds[(it.due_after(Millis(0), random.i64(1..)).unwrap().0 / 1000 - 60) as usize] +=
                1;
        }
        assert!(seconds.iter().all(|installs| (50..150).contains(installs)), "{seconds:?}");
    }
}
