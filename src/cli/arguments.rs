//! Reading the command line and the environment.

use super::terminal::output::{remark, say};
use super::variables;
use crate::model::text::{printable, without_password};
use crate::model::{Error, Result};
use clap::{Arg, Command, Parser, error::ContextValue};
use std::env;
use std::ffi::{OsStr, OsString};

/// Parses the arguments, or exits. Also gives the warnings about the environment, or its fault.
/// White space around a setting, which is an option that a variable can give, is dropped.
///
/// It changes the environment, so call it before any thread is started.
pub fn parse<T: Parser>() -> (T, Result<Vec<String>>) {
    let command = T::command();
    let settings = settings(&command);
    let warnings = variables::prepare(&settings);
    (
        T::try_parse_from(trimmed_arguments(&settings)).unwrap_or_else(|error| refuse(error)),
        warnings,
    )
}

fn settings(command: &Command) -> Vec<&Arg> {
    let own = command.get_arguments().filter(|it| it.get_env().is_some());
    own.chain(command.get_subcommands().flat_map(settings)).collect()
}

fn trimmed_arguments(settings: &[&Arg]) -> Vec<OsString> {
    let is_setting = |flag: &str| {
        let long = flag.strip_prefix("--");
        settings.iter().any(|it| it.get_long() == long && it.get_action().takes_values())
    };
    let (mut words, mut is_value) = (Vec::from_iter(env::args_os()), false);
    for word in words.iter_mut().take_while(|word| *word != OsStr::new("--")) {
        let text = word.to_string_lossy().into_owned();
        match word.to_str().map(|text| text.split_once('=')) {
            Some(_) if is_value => *word = text.trim().into(),
            Some(Some((flag, value))) if is_setting(flag) => {
                *word = format!("{flag}={}", value.trim()).into();
            }
            _ => {}
        }
        is_value = is_setting(&text);
    }
    words
}

/// clap's own message would repeat an argument as it is.
fn refuse(mut error: clap::Error) -> ! {
    if !error.use_stderr() {
        error.exit();
    }
    let context: Vec<_> = error.context().map(|(kind, value)| (kind, value.clone())).collect();
    for (kind, value) in context {
        if let ContextValue::String(text) = value {
            let shown = printable(&without_password(&text)).replace('\n', "\\n");
            error.insert(kind, ContextValue::String(shown));
        }
    }
    if env::args_os().any(|argument| argument == "--json") {
        say(&Error::invalid("arguments", error.to_string()).to_json().to_string());
    }
    remark(&error.to_string());
    std::process::exit(error.exit_code())
}
