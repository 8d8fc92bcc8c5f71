//! Reads a bundle that anyone may have made.
//!
//! Its files go end to end into one nameless temporary file, so no name in it reaches the file system.

use super::{Refusal, decompress::Decompressed, in_mib, refusal, truncated};
use crate::installs::MANIFEST;
use crate::model::limits::{
    BUNDLE_ENTRIES, BUNDLE_HEADER_BYTES, BUNDLE_NAME_BYTES, BUNDLE_UNPACKED_BYTES, KIB, MIB,
};
use crate::model::text::{clipped, printable, quoted};
use crate::model::{Error, Result};
use std::io::{self, Read, Write};
use std::{cell::Cell, collections::BTreeMap, fs::File, os::unix::fs::FileExt};
use tar::{Archive, Entry, EntryType};

/// tar fills its last record with zeros, and its user chooses how long a record is.
const PADDING_BYTES: usize = 4 * MIB;

/// A bundle that has been read to its end and found sound.
pub struct Bundle {
    spool: File,
    members: BTreeMap<String, Member>,
    /// What the manifest's name begins with: nothing, or a folder and a slash.
    root: String,
}

/// An entry of the archive. A file's offset is its place in the temporary file.
#[derive(Clone, Copy, PartialEq)]
enum Member {
    Folder,
    File { offset: u64, size: u64 },
}

impl Bundle {
    /// Blocks until the input has ended or is refused.
    pub fn read(input: impl Read) -> Result<Self> {
        let mut spool = tempfile::tempfile().map_err(cannot_spool)?;
        let members = read_members(input, &mut spool).map_err(explain)?;
        let root = find_root(&members).map_err(|why| Error::invalid("bundle", why))?;
        Ok(Self { spool, members, root })
    }

    pub fn has(&self, path: &str) -> bool {
        self.member(path).is_some()
    }

    /// The file at a path from the manifest's folder.
    pub fn bytes(&self, path: &str, limit: usize) -> Result<Vec<u8>, String> {
        match self.member(path) {
            None => Err("the bundle has no such file".into()),
            Some(Member::Folder) => Err("it is not a regular file".into()),
            Some(Member::File { size, .. }) if size > limit as u64 => {
                Err(format!("it is larger than {}", in_mib(limit)))
            }
            Some(Member::File { offset, size }) => {
                let mut bytes = vec![0; size as usize];
                self.spool.read_exact_at(&mut bytes, offset).map_err(|error| error.to_string())?;
                Ok(bytes)
            }
        }
    }

    fn member(&self, path: &str) -> Option<Member> {
        self.members.get(&format!("{}{}", self.root, plain_name(path)?)).copied()
    }
}

fn cannot_spool(error: io::Error) -> Error {
    Error::internal("the bundle cannot be unpacked into the temporary folder").caused_by(error)
}

fn explain(error: io::Error) -> Error {
    let inner = error.get_ref();
    if let Some(ours) = inner.and_then(|it| it.downcast_ref::<Error>()) {
        return ours.clone();
    }
    let why = match inner.and_then(|it| it.downcast_ref::<Refusal>()) {
        Some(Refusal(why)) => why.clone(),
        // The tar reader quotes what it could not read.
        None => format!(
            "it is damaged, or holds no tar archive: {}",
            printable(&clipped(&error.to_string(), 200))
        ),
    };
    Error::invalid("bundle", why)
}

/// The tar reader keeps a long name or a pax record in memory, whatever its length. So it reads
/// through this, which gives out only as much as the next step may need.
struct Rationed<'a, R> {
    source: R,
    ration: &'a Cell<u64>,
    total: &'a Cell<u64>,
}

impl<R: Read> Read for Rationed<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let most = buffer.len().min(self.ration.get() as usize);
        if most == 0 {
            let most = BUNDLE_HEADER_BYTES / KIB;
            return Err(refusal(format!(
                "an entry's long name, pax records or other headers are larger than {most} KiB"
            )));
        }
        // An archive ends with a block of zeros, after which the tar reader asks for no more.
        let count = self.source.read(&mut buffer[..most])?;
        if count == 0 {
            return Err(refusal("it is truncated, or holds no tar archive"));
        }
        self.ration.set(self.ration.get() - count as u64);
        self.total.set(self.total.get() + count as u64);
        Ok(count)
    }
}

fn read_members(input: impl Read, spool: &mut File) -> io::Result<BTreeMap<String, Member>> {
    let (ration, total) = (Cell::new(BUNDLE_HEADER_BYTES as u64), Cell::new(0));
    let source = Decompressed::new(input);
    let mut archive = Archive::new(Rationed { source, ration: &ration, total: &total });
    let (mut members, mut offset) = (BTreeMap::new(), 0);
    for (count, entry) in archive.entries()?.enumerate() {
        let mut entry = entry?;
        if count == BUNDLE_ENTRIES {
            return Err(refusal(format!("it has more than {BUNDLE_ENTRIES} files and folders")));
        }
        let written = String::from_utf8_lossy(&entry.path_bytes()).into_owned();
        let refuse = |why: &str| refusal(format!("entry {} {why}", quoted(&written)));
        let size = entry.size();
        let member = match kind(&mut entry).map_err(refuse)? {
            Kind::Comment => None,
            Kind::Folder => Some(Member::Folder),
            Kind::File => Some(Member::File { offset, size }),
        };
        if total.get().saturating_add(size) > BUNDLE_UNPACKED_BYTES as u64 {
            let most = in_mib(BUNDLE_UNPACKED_BYTES);
            return Err(refuse(&format!("makes it larger than {most} once unpacked")));
        }
        if let Some(member) = member {
            if written.len() > BUNDLE_NAME_BYTES {
                return Err(refuse(&format!("has a name of more than {BUNDLE_NAME_BYTES} bytes")));
            }
            let name = plain_name(&written).ok_or_else(|| refuse("leaves the archive"))?;
            // Readers differ on which of two files counts, so a review could see the other one.
            if members.insert(name, member).is_some_and(|it| [it, member] != [Member::Folder; 2]) {
                return Err(refuse("is in it twice"));
            }
            if member != Member::Folder {
                ration.set(size);
                copy(&mut entry, size, spool)?;
                offset += size;
            }
        }
        ration.set(BUNDLE_HEADER_BYTES as u64);
    }
    check_ending(archive.into_inner().source)?;
    Ok(members)
}

/// The kinds of tar entry that a bundle may hold.
enum Kind {
    File,
    Folder,
    /// A global pax header, such as `git archive` writes.
    Comment,
}

fn kind(entry: &mut Entry<'_, impl Read>) -> Result<Kind, &'static str> {
    const SPARSE: &str = "is a sparse file; pack it without --sparse";
    match entry.header().entry_type() {
        EntryType::XGlobalHeader => Ok(Kind::Comment),
        EntryType::Directory => Ok(Kind::Folder),
        EntryType::Regular | EntryType::Continuous => {
            // macOS writes attributes as raw bytes, which the tar reader may take for bad records.
            let mut records = entry.pax_extensions().ok().flatten().into_iter().flatten().flatten();
            if records.any(|it| it.key_bytes().starts_with(b"GNU.sparse.")) {
                return Err(SPARSE);
            }
            // The oldest format has no type for a folder.
            Ok(if entry.path_bytes().ends_with(b"/") { Kind::Folder } else { Kind::File })
        }
        EntryType::Symlink => Err("is a symbolic link; a bundle holds only files and folders"),
        EntryType::Link => Err("is a hard link; a bundle holds only files and folders"),
        EntryType::GNUSparse => Err(SPARSE),
        EntryType::Char | EntryType::Block | EntryType::Fifo => Err("is a device or a pipe"),
        _ => Err("is neither a file nor a folder"),
    }
}

/// As `io::copy`, but a full disk is not blamed on the bundle.
fn copy(from: &mut impl Read, size: u64, to: &mut File) -> io::Result<()> {
    let (mut piece, mut left) = (vec![0; size.min(64 << 10) as usize], size);
    while left > 0 {
        let count = from.read(&mut piece)?;
        if count == 0 {
            return Err(truncated());
        }
        to.write_all(&piece[..count]).map_err(|error| io::Error::other(cannot_spool(error)))?;
        left -= count as u64;
    }
    Ok(())
}

/// Reads to the end of the input, where the checksum is.
fn check_ending(rest: impl Read) -> io::Result<()> {
    let mut padding = Vec::new();
    rest.take(PADDING_BYTES as u64 + 1).read_to_end(&mut padding)?;
    if padding.len() > PADDING_BYTES || padding.iter().any(|byte| *byte != 0) {
        return Err(refusal("it is damaged: other data follows the end of the tar archive"));
    }
    Ok(())
}

/// A name without `./` and doubled slashes, or `None` if on some system it could lead outside.
pub fn plain_name(name: &str) -> Option<String> {
    let has_drive = matches!(name.as_bytes(), [_, b':', b'/' | b'\\', ..]);
    let parts: Vec<_> = name.split(['/', '\\']).filter(|it| !["", "."].contains(it)).collect();
    let leaves = name.starts_with(['/', '\\']) || has_drive || parts.contains(&"..");
    (!leaves).then(|| parts.join("/"))
}

fn find_root(members: &BTreeMap<String, Member>) -> Result<String, String> {
    if members.contains_key(MANIFEST) {
        return Ok(String::new());
    }
    let mut roots = members
        .keys()
        .filter_map(|name| name.split_once('/').filter(|(_, rest)| *rest == MANIFEST))
        .map(|(folder, _)| folder);
    match (roots.next(), roots.next()) {
        (Some(root), None) => Ok(format!("{root}/")),
        (Some(one), Some(other)) => {
            Err(format!("both {} and {} hold a {MANIFEST}", quoted(one), quoted(other)))
        }
        (None, _) => Err(format!("it has no {MANIFEST} at its root or one folder down")),
    }
}
