//! Compiled components, kept on disk between runs.
//!
//! The folder that the operator names may hold anything, even the database. wasmtime's own cache
//! deletes whatever it does not recognise; this one deletes only the files that it wrote.

use super::machine_code::MachineCode;
use sha2::{Digest, Sha256};
use std::fs::{self, File, Permissions};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::{os::unix::fs::PermissionsExt, time::SystemTime};
use wasmtime::Engine;

const SUBFOLDER: &str = "alga-compiled";
/// Ends the name of each file of ours, one that a crash left half written included.
const SUFFIX: &str = ".alga-code";
const TOTAL_BYTES: u64 = 2 << 30;

/// A folder with one file for each component: a checksum, then the machine code.
pub struct DiskCache {
    folder: PathBuf,
    /// Stands for wasmtime's version and settings and the CPU's features, which the code depends on.
    engine: u64,
}

impl DiskCache {
    pub fn new(parent: &Path, engine: &Engine) -> Self {
        let mut hasher = DefaultHasher::new();
        engine.precompile_compatibility_hash().hash(&mut hasher);
        Self { folder: parent.join(SUBFOLDER), engine: hasher.finish() }
    }

    /// A file that is missing or damaged is a miss.
    pub fn read(&self, digest: &str) -> Option<MachineCode> {
        let mut file = File::open(self.path(digest)).ok()?;
        let (mut sum, mut code) = ([0; 32], Vec::new());
        file.read_exact(&mut sum).and_then(|()| file.read_to_end(&mut code)).ok()?;
        // Trimming goes by this time. A cache that is read-only still serves.
        let _ = file.set_modified(SystemTime::now());
        (sum == checksum(digest, &code)).then_some(MachineCode(code))
    }

    /// A failure costs only time, so it is logged and the host goes on.
    pub fn write(&self, digest: &str, code: &MachineCode) {
        if let Err(error) = self.add(digest, &code.0).and_then(|()| self.trim()) {
            tracing::warn!("cannot keep compiled code in {}: {error}", self.folder.display());
        }
    }

    fn path(&self, digest: &str) -> PathBuf {
        let name = hex::encode(Sha256::digest(format!("{digest} {}", self.engine)));
        self.folder.join(name + SUFFIX)
    }

    fn add(&self, digest: &str, code: &[u8]) -> io::Result<()> {
        fs::create_dir_all(&self.folder)?;
        // Readable by all, since one user may install and another serve.
        let mut file = tempfile::Builder::new()
            .suffix(SUFFIX)
            .permissions(Permissions::from_mode(0o644))
            .tempfile_in(&self.folder)?;
        file.write_all(&checksum(digest, code))?;
        file.write_all(code)?;
        file.persist(self.path(digest))?;
        Ok(())
    }

    /// Keeps the files that were used last.
    fn trim(&self) -> io::Result<()> {
        let ours = |entry: fs::DirEntry| {
            let file = entry.metadata().ok().filter(fs::Metadata::is_file)?;
            let named = entry.file_name().to_str()?.ends_with(SUFFIX);
            named.then_some((file.modified().ok()?, file.len(), entry.path()))
        };
        let mut files: Vec<_> = fs::read_dir(&self.folder)?.flatten().filter_map(ours).collect();
        files.sort_unstable();
        let mut total = 0_u64;
        for (_, bytes, path) in files.into_iter().rev() {
            total = total.saturating_add(bytes);
            if total > TOTAL_BYTES {
                // Another process may be trimming too.
                let _ = fs::remove_file(path);
            }
        }
        Ok(())
    }
}

fn checksum(digest: &str, code: &[u8]) -> [u8; 32] {
    Sha256::new().chain_update(digest).chain_update(code).finalize().into()
}
