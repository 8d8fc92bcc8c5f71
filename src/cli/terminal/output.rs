//! What commands print. What reaches a terminal passes through [`printable`], so it stays text.

use super::stderr::Stderr;
use crate::admin::Admin;
use crate::model::{Error, text::printable, values::json::to_text};
use indicatif::{HumanBytes, ProgressBar, ProgressStyle};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use std::io::{self, IsTerminal, Write};
use std::time::{Duration, Instant};
use std::{process::ExitCode, sync::Arc};

/// A command's result in both forms.
#[derive(Default)]
pub struct Report {
    json: String,
    text: String,
    status: u8,
}

impl Report {
    pub fn new(report: impl Serialize, text: impl Into<String>) -> Self {
        #[derive(Default, Deserialize)]
        struct Partial {
            unreachable: Vec<String>,
        }
        let json = to_text(&report);
        for why in serde_json::from_str::<Partial>(&json).unwrap_or_default().unreachable {
            remark(&format!("warning: this is not all: {why}"));
        }
        Self::exact(json, printable(&text.into()))
    }

    /// For stored JSON, which a pipe gets byte for byte.
    pub fn exact(json: String, text: String) -> Self {
        Self { json, text, status: 0 }
    }

    pub fn failing_if(self, failed: bool) -> Self {
        self.exiting(u8::from(failed))
    }

    pub fn exiting(self, status: u8) -> Self {
        Self { status, ..self }
    }

    pub fn print(&self, as_json: bool) -> ExitCode {
        say(if as_json { &self.json } else { &self.text });
        ExitCode::from(self.status)
    }
}

/// Prints a line. A reader that has gone, such as `head`, is no error.
pub fn say(text: &str) {
    if !text.is_empty() {
        let _ = writeln!(stdout(), "{}", text.trim_end());
    }
}

/// Standard output, for lines of text. A terminal gets them [`printable`], and a pipe as they are.
pub fn stdout() -> Box<dyn Write> {
    if io::stdout().is_terminal() { Box::new(Terminal(Vec::new())) } else { Box::new(io::stdout()) }
}

/// Holds the start of a line, since a write may end in the middle of a character.
struct Terminal(Vec<u8>);

impl Write for Terminal {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.extend(bytes);
        if let Some(end) = self.0.iter().rposition(|it| *it == b'\n') {
            let lines = printable(&String::from_utf8_lossy(self.0.drain(..=end).as_slice()));
            io::stdout().write_all(lines.as_bytes())?;
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stdout().flush()
    }
}

/// Prints a line that is not the result.
pub fn remark(text: &str) {
    let _ = Stderr.write_all(format!("{}\n", text.trim_end()).as_bytes());
}

pub fn warn_of(warnings: &[String]) {
    warnings.iter().for_each(|warning| remark(&format!("warning: {warning}")));
}

pub fn print_error(error: &anyhow::Error, as_json: bool) -> ExitCode {
    let ours = error.downcast_ref::<Error>();
    if as_json {
        let other = || Error::invalid("arguments", format!("{error:#}"));
        say(&ours.cloned().unwrap_or_else(other).to_json().to_string());
    }
    let code = ours.map(|it| format!(" ({})", it.code().as_str())).unwrap_or_default();
    remark(&format!("error{code}: {error:#}"));
    ExitCode::FAILURE
}

/// Lays rows out under headings. `columns` lists fields such as `maxKeys`, which is headed
/// `MAX KEYS`. With `why=error/message`, a column has another heading or a deeper field.
pub fn table(rows: impl Serialize, columns: &str) -> String {
    let spaced = |it: char| it.is_uppercase().then_some(' ').into_iter().chain(it.to_uppercase());
    let columns =
        columns.split(' ').map(|column| column.split_once('=').unwrap_or((column, column)));
    let columns: Vec<(String, _)> = columns
        .map(|(name, at)| (name.chars().flat_map(spaced).collect(), format!("/{at}")))
        .collect();
    let cells =
        |row: &Value| columns.iter().map(|(heading, at)| cell(heading, row.pointer(at))).collect();
    let mut lines: Vec<Vec<String>> = vec![columns.iter().map(|it| it.0.clone()).collect()];
    lines.extend(json!(rows).as_array().into_iter().flatten().map(cells));
    let width =
        |column: usize| lines.iter().map(|line| line[column].chars().count()).max().unwrap_or(0);
    let widths: Vec<usize> = (0..columns.len()).map(width).collect();
    let pad = |line: &Vec<String>| {
        let padded: String = line
            .iter()
            .zip(&widths)
            .map(|(text, width)| text.clone() + &" ".repeat(width + 2 - text.chars().count()))
            .collect();
        padded.trim_end().to_owned() + "\n"
    };
    lines.iter().map(pad).collect()
}

fn cell(heading: &str, value: Option<&Value>) -> String {
    let text = match value {
        None | Some(Value::Null) => "-".to_owned(),
        Some(Value::String(text)) => text.clone(),
        Some(Value::Array(items)) if items.is_empty() => "-".to_owned(),
        Some(Value::Array(items)) => {
            items.iter().map(|it| cell("", Some(it))).collect::<Vec<_>>().join(",")
        }
        Some(number) if heading.ends_with("BYTES") => {
            HumanBytes(number.as_u64().unwrap_or(0)).to_string()
        }
        Some(other) => other.to_string(),
    };
    printable(&text).replace('\n', "\\n").replace('\t', "\\t")
}

/// Shown on a terminal only, and cleared when dropped.
pub fn progress(total_bytes: Option<u64>, template: &str) -> ProgressBar {
    let bar = total_bytes.map_or_else(ProgressBar::new_spinner, ProgressBar::new);
    bar.set_style(
        ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_spinner()),
    );
    if io::stderr().is_terminal() {
        bar.enable_steady_tick(Duration::from_millis(100));
    }
    bar
}

/// The progress of a long job: a bar on a terminal, and elsewhere a line now and then.
pub struct Tally {
    doing: &'static str,
    /// What it counts, such as records.
    unit: &'static str,
    /// The bar once the job has begun, and when the last line was printed.
    shown: Mutex<(Option<ProgressBar>, Instant)>,
}

impl Tally {
    const BETWEEN_LINES: Duration = Duration::from_secs(5);

    pub fn new(doing: &'static str, unit: &'static str) -> Arc<Self> {
        Arc::new(Self { doing, unit, shown: Mutex::new((None, Instant::now())) })
    }

    /// The same authority, whose progress is shown here.
    pub fn watch(self: &Arc<Self>, admin: &Admin) -> Admin {
        let tally = self.clone();
        admin.with_progress(move |done, all| tally.show(done, all))
    }

    /// Such as `3/20`.
    pub fn fraction(&self) -> String {
        let bar = self.shown.lock().0.clone().unwrap_or_else(ProgressBar::hidden);
        format!("{}/{}", bar.position(), bar.length().unwrap_or(0))
    }

    pub fn show(&self, done: u64, all: u64) {
        let (doing, unit, (bar, printed)) = (self.doing, self.unit, &mut *self.shown.lock());
        let is_due = bar.is_none() || printed.elapsed() > Self::BETWEEN_LINES;
        let template = || format!("{doing} {{wide_bar}} {{pos}}/{{len}} {unit} ({{eta}} left)");
        let bar = bar.get_or_insert_with(|| progress(Some(all), &template()));
        bar.set_length(all);
        bar.set_position(done);
        if is_due && done < all && bar.is_hidden() {
            remark(&format!("{doing}: {done} of {all} {unit}"));
            *printed = Instant::now();
        }
    }

    /// Prints a line above the bar.
    pub fn remark(&self, text: &str) {
        match &self.shown.lock().0 {
            Some(bar) => bar.suspend(|| remark(text)),
            None => remark(text),
        }
    }
}

pub async fn while_compiling<T>(work: impl Future<Output = T>) -> T {
    let _spinner = progress(None, "{spinner} compiling the component ({elapsed})");
    work.await
}
