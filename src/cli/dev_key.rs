//! The key that `dev` keeps beside a project's database, so that its author need not set one.

use crate::model::secret::{Keyring, new_key};
use anyhow::{Context, Result, ensure};
use std::{fs, io::Write, path::Path};
use tempfile::NamedTempFile;

const FOLDER: &str = ".alga";
const FILE: &str = "secret.key";

/// The project's key, if `dev` has made one.
pub fn find(project: &Path) -> Option<String> {
    fs::read_to_string(project.join(FOLDER).join(FILE)).ok().map(|key| key.trim().to_owned())
}

/// The project's key, which is made on first use and never replaced.
pub fn find_or_make(project: &Path) -> Result<String> {
    let (folder, path) = (project.join(FOLDER), project.join(FOLDER).join(FILE));
    let make = || -> Result<()> {
        fs::create_dir_all(&folder)?;
        // A project that did not come from a template may have no rule that keeps this out of git.
        if !folder.join(".gitignore").exists() {
            fs::write(folder.join(".gitignore"), "*\n")?;
        }
        // Only its owner can read a temporary file, and it takes its place only when it is whole.
        let mut draft = NamedTempFile::new_in(&folder)?;
        writeln!(draft, "{}", new_key()?)?;
        draft.as_file().sync_all()?;
        draft.persist_noclobber(&path)?;
        Ok(())
    };
    if !path.exists() {
        make().with_context(|| format!("cannot write {}", path.display()))?;
    }
    let key = find(project).with_context(|| format!("cannot read {}", path.display()))?;
    let is_key = Keyring::parse(&key).is_ok_and(|keys| keys.ids().count() > 0);
    ensure!(is_key, "{} holds no key; restore it, or delete it to get a new one", path.display());
    Ok(key)
}

/// Two lists of keys as one.
pub fn joined(first: &str, second: &str) -> String {
    let lists = [first, second].into_iter().filter(|list| !list.trim().is_empty());
    lists.collect::<Vec<_>>().join(",")
}
