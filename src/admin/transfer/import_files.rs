//! Stores the files of an export as their lines come, and ties each to the record that follows it.

use super::format::ChunkLine;
use super::{lines::writable, source::misplaced};
use crate::backend::{Database, NewFile};
use crate::model::file::{self, FileInfo};
use crate::model::write::transaction::{Action, Mutation, Tombstone};
use crate::model::{Content, Error, Grants, Key, Result};
use base64::{Engine, engine::general_purpose::STANDARD};
use std::sync::Arc;

/// The file whose record is still to come, after its namespace and key.
#[derive(Default)]
pub(super) struct Arriving(Option<((String, String), NewFile)>);

fn stray() -> Error {
    misplaced("chunk lines must be followed by the record of their file")
}

impl Arriving {
    pub async fn add(
        &mut self,
        database: &Arc<Database>,
        everything: &Grants,
        ChunkLine { namespace, key, base64 }: ChunkLine,
    ) -> Result<()> {
        let bytes = STANDARD
            .decode(base64)
            .map_err(|error| Error::invalid("base64", format!("base64: {error}")))?;
        let name = (namespace, key);
        let (of, file) = match &mut self.0 {
            Some(begun) => begun,
            none => {
                let (space, key) = (writable(everything, &name.0)?, Key::new(name.1.clone())?);
                none.insert((name.clone(), NewFile::begin(database.clone(), &space, &key).await?))
            }
        };
        if *of == name { file.write(&bytes).await } else { Err(stray()) }
    }

    /// Makes the mutation of a line that follows chunks stand for their file.
    pub async fn attach(
        &mut self,
        Mutation { space, key, action, .. }: &mut Mutation,
        force: bool,
    ) -> Result<()> {
        let (Action::Restore { content: Content { value, .. }, .. }
        | Action::Remember(Tombstone { held: Some((value, _)), .. })) = action
        else {
            return self.check_none();
        };
        let described = || serde_json::from_str::<FileInfo>(value).ok();
        let Some((name, mut bytes)) = self.0.take() else {
            let lacks_bytes = space.holds_files && !force && described().is_some();
            let message = "the record of a file must follow its chunk lines";
            return if lacks_bytes { Err(misplaced(message)) } else { Ok(()) };
        };
        let described = described().filter(|_| (&*name.0, &*name.1) == (&*space.name, &**key));
        let described = described.ok_or_else(stray)?;
        file::check_content_type(&described.content_type)?;
        if bytes.seal(&described.content_type).await? != described {
            return Err(misplaced(
                "the chunk lines before this one are damaged: their size or SHA-256 differs",
            ));
        }
        *value = bytes.file().stored_with(value);
        bytes.keep();
        Ok(())
    }

    pub fn check_none(&self) -> Result<()> {
        self.0.is_none().then_some(()).ok_or_else(stray)
    }
}
