//! Puts the environment in the form in which clap and the rest of the program read it.

use super::traces::{ENDPOINT_VARIABLES, HEADER_VARIABLES};
use crate::model::text::{decode_file, printable};
use crate::model::{Error, Result, secret::KEYS_VARIABLE};
use clap::Arg;
use heck::ToKebabCase;
use std::{env, ffi::OsStr, fs::File, io::Read};

const FILE_BYTES: u64 = 64 << 10;
const MORE_DATABASES: &str = "ALGA_DATABASE_URL_";

/// Trims each setting, since a file with CRLF line ends or a mounted secret adds white space, and one
/// that is left with nothing is unset. Reads those that are given as files. Returns its warnings.
///
/// It changes the environment, so call it before any thread is started.
pub fn prepare(settings: &[&Arg]) -> Result<Vec<String>> {
    // Each with whether it holds a secret or a URL.
    let flags = settings
        .iter()
        .filter_map(|it| Some((it.get_env()?.to_str()?, it.is_hide_env_values_set())));
    let others =
        [KEYS_VARIABLE, "PGPASSWORD"].into_iter().chain(ENDPOINT_VARIABLES).chain(HEADER_VARIABLES);
    let known =
        Vec::from_iter(flags.chain(others.map(|it| (it, true))).chain([("ALGA_ACTOR", false)]));
    let is_secret = |name: &str| name.starts_with(MORE_DATABASES) || known.contains(&(name, true));
    let is_known = |name: &str| is_secret(name) || known.contains(&(name, false));

    let (mut warnings, mut files) = (Vec::new(), Vec::new());
    for (name, value) in env::vars_os() {
        let name = name.to_string_lossy().into_owned();
        let secret = name.strip_suffix("_FILE").filter(|it| is_secret(it)).map(String::from);
        // The last two are what this program tells the scripts that it runs.
        let is_ours = secret.is_some()
            || is_known(&name)
            || name.starts_with("OTEL_")
            || name.starts_with("ALGA_TEST_")
            || name == "ALGA_BUILD_AHEAD";
        if is_ours && let Some(value) = value.to_str() {
            set(&name, value);
        } else if !is_ours && name.starts_with("ALGA_") {
            warnings.push(unknown(&name, &known, settings));
        }
        files.extend(secret.zip(env::var_os(&name)));
    }
    for (name, path) in files {
        let variable = format!("{name}_FILE");
        let refuse = |why: String| Error::invalid(&variable, format!("{variable}: {why}"));
        if env::var_os(&name).is_some() {
            return Err(refuse(format!("{name} is set too; keep one of them")));
        }
        let text = read(&path).map_err(refuse)?;
        // A comment below a URL would become part of it, and so name another database.
        if name != KEYS_VARIABLE && text.trim().contains(['\n', '\r']) {
            return Err(refuse("its file has more than one line".into()));
        }
        set(&name, &text);
        set(&variable, "");
    }
    Ok(warnings)
}

/// No message quotes the path, which may be the secret itself by mistake.
fn read(path: &OsStr) -> Result<String, String> {
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|it| it.take(FILE_BYTES + 1).read_to_end(&mut bytes));
    if read.map_err(|error| format!("its file cannot be read: {error}"))? as u64 > FILE_BYTES {
        return Err(format!("its file is larger than {} KiB", FILE_BYTES >> 10));
    }
    let text = decode_file(&bytes)?;
    // An empty URL would mean the default database, and an empty token an open address.
    if text.trim().is_empty() { Err("its file is empty".into()) } else { Ok(text.into()) }
}

fn unknown(name: &str, known: &[(&str, bool)], settings: &[&Arg]) -> String {
    let flag = name.trim_start_matches("ALGA_").to_kebab_case();
    let of_flag = settings.iter().find(|it| it.get_long() == Some(&flag));
    let of_flag = of_flag.and_then(|it| it.get_env()?.to_str()).map(String::from);
    let files = known.iter().filter(|it| it.1).map(|it| format!("{}_FILE", it.0));
    let names = known.iter().map(|it| it.0.to_owned()).chain(files);
    let nearest =
        of_flag.or(names.min_by_key(|it| strsim::osa_distance(name, it))).unwrap_or_default();
    format!("{} is no setting, and is ignored; did you mean {nearest}?", printable(name))
}

#[expect(unsafe_code, reason = "clap reads the variables itself, and cannot trim them")]
fn set(name: &str, value: &str) {
    // SAFETY: the process has one thread, so nothing else reads the environment.
    match value.trim() {
        "" => unsafe { env::remove_var(name) },
        value => unsafe { env::set_var(name, value) },
    }
}
