//! libpq's password file, whose lines are `host:port:database:user:password`.

use std::{os::unix::fs::PermissionsExt, path::Path};

/// The password on the first line whose other fields are `wanted` or `*`.
pub fn find_password(named: Option<&Path>, wanted: [&str; 4]) -> Option<String> {
    let path = named.map(Path::to_owned).or_else(|| Some(std::env::home_dir()?.join(".pgpass")))?;
    if path.metadata().ok()?.permissions().mode() & 0o077 != 0 {
        tracing::warn!("{} is not used, since others may read it; chmod it to 600", path.display());
        return None;
    }
    let text = std::fs::read_to_string(path).ok()?;
    text.lines().filter(|line| !line.starts_with('#')).map(fields).find_map(|fields| {
        let fits = fields.iter().zip(wanted).all(|(field, wanted)| field == "*" || field == wanted);
        fields.into_iter().nth(wanted.len()).filter(|_| fits)
    })
}

/// Splits at colons. A backslash makes the next character an ordinary one.
fn fields(line: &str) -> Vec<String> {
    let (mut fields, mut field, mut characters) = (Vec::new(), String::new(), line.chars());
    while let Some(character) = characters.next() {
        match character {
            ':' => fields.push(std::mem::take(&mut field)),
            '\\' => field.extend(characters.next()),
            _ => field.push(character),
        }
    }
    fields.push(field);
    fields
}
