//! Batches of any length, as pieces that the contract's `getMany` and `commit` can take.

use super::{Bucket, pace::Pace, put_of};
use crate::model::{
    Error, ErrorCode, Guard, KeyRule, Reason, Result, limits, text::quoted, values::bytes,
};
use crate::storage::Edit;
use std::collections::HashSet;

/// A key with its new value, or with none if it is to be deleted.
type Change<'a> = (&'a str, Option<&'a [u8]>);

impl Bucket {
    /// A value for each key. The values are held together, so `most_bytes` bounds their total.
    pub async fn get_many(
        &self,
        keys: &[String],
        most_bytes: usize,
    ) -> Result<Vec<Option<Vec<u8>>>> {
        let (mut values, mut total, mut pace) = (Vec::new(), 0, Pace::default());
        for piece in keys.chunks(limits::GET_MANY_KEYS) {
            for found in pace.run(|| self.storage.get_many(&self.namespace, piece.to_vec())).await?
            {
                let value = self.bytes_of(found).await?;
                total += value.as_ref().map_or(0, Vec::len);
                values.push(value);
                if total > most_bytes {
                    // Guests that were written for Spin recognise the case by these words.
                    let message = format!("query result exceeds limit of {most_bytes} bytes");
                    return Err(Error::invalid("keys", message).hint("ask for fewer keys at once"));
                }
            }
        }
        Ok(values)
    }

    pub async fn set_many(&self, pairs: &[(String, Vec<u8>)]) -> Result<()> {
        self.change_many(pairs, |(key, value)| (key, Some(value))).await
    }

    pub async fn delete_many(&self, keys: &[String]) -> Result<()> {
        self.change_many(keys, |key| (key, None)).await
    }

    async fn change_many<T>(&self, items: &[T], change: fn(&T) -> Change<'_>) -> Result<()> {
        // Whatever can be refused without the database is refused before anything is written.
        for (key, value) in items.iter().map(change) {
            let size = value.map_or(Ok(()), |it| bytes::check_size(it, limits::LARGE_VALUE_BYTES));
            KeyRule::Stored.key(key.to_owned())?;
            size.map_err(|error| error.at(format!("key {}", quoted(key))))?;
        }
        let (mut done, mut pace) = (0, Pace::default());
        while done < items.len() {
            let plain_bytes = self.plain_bytes().await?;
            let is_plain = |(_, value): &Change<'_>| value.map(<[u8]>::len) <= plain_bytes;
            if let (key, Some(value)) = change(&items[done])
                && !is_plain(&(key, Some(value)))
            {
                let put = || self.put_file(key, value, Guard::default());
                Box::pin(pace.run(put)).await.map_err(|error| {
                    stopped_after(done, error.at(format!("key {}", quoted(key))))
                })?;
                done += 1;
                continue;
            }
            let (piece, taken) = next_piece(items[done..].iter().map(change).take_while(is_plain))?;
            let commit = || {
                let requests =
                    piece.iter().map(|(key, edit)| self.request((*key).to_owned(), edit.clone()));
                self.storage.commit(Vec::new(), requests.collect(), Default::default())
            };
            pace.run(commit).await.map_err(|error| stopped_after(done, error))?;
            done += taken;
        }
        Ok(())
    }
}

/// The edits of as many changes as fit in one commit, and how many changes that is.
fn next_piece<'a>(
    changes: impl Iterator<Item = Change<'a>>,
) -> Result<(Vec<(&'a str, Edit)>, usize)> {
    let (mut piece, mut total) = (Vec::new(), 0);
    for (key, value) in changes.take(limits::COMMIT_ITEMS) {
        let edit = value.map_or(Ok(Edit::Delete), put_of)?;
        total += key.len();
        if let Edit::PutBytes(bytes::Encoded { value, metadata }) = &edit {
            total += value.len() + metadata.as_deref().unwrap_or("{}").len();
        }
        if total > limits::COMMIT_BYTES {
            break;
        }
        piece.push((key, edit));
    }
    // A commit names a key once, so only its last change stays.
    let (taken, mut seen) = (piece.len(), HashSet::new());
    piece.reverse();
    piece.retain(|(key, _)| seen.insert(*key));
    piece.reverse();
    Ok((piece, taken))
}

/// A commit's refusal tells of one piece. This tells the cause, and how far the batch got.
fn stopped_after(done: usize, refusal: Error) -> Error {
    let cause = match refusal.reason() {
        Reason::Item { key, code, message } => {
            let is_kept = matches!(code, ErrorCode::QuotaExceeded | ErrorCode::ValidationFailed);
            Error::new(if is_kept { *code } else { refusal.code() }, message)
                .at(format!("key {}", quoted(key)))
        }
        _ => refusal,
    };
    match done {
        0 => cause,
        _ => cause.hint(&format!("the first {done} items were written before that")),
    }
}
