//! Bundles that are damaged in their compression, in their headers, or in a name.

use super::*;
use ruzstd::encoding::{CompressionLevel, compress_to_vec};

fn archive() -> Vec<u8> {
    let (folder, mut builder) = (Folder::standard(None), tar::Builder::new(Vec::new()));
    // A name of this length takes a header of its own.
    let long = format!("{}/notes.txt", "deep/".repeat(30));
    for (file, name) in [
        ("lists.json", &*long),
        ("manifest.json", "manifest.json"),
        ("typed.json", "./typed.json"),
        ("lists.json", "lists.json"),
    ] {
        let (content, mut header) =
            (std::fs::read(folder.path().join(file)).unwrap(), tar::Header::new_gnu());
        header.set_size(content.len() as u64);
        builder.append_data(&mut header, name, &content[..]).unwrap();
    }
    builder.into_inner().unwrap()
}

/// Keeps the header's checksum right, without which nothing else in it would be read.
fn mutate_header(random: &mut Rng, mut archive: Vec<u8>) -> Vec<u8> {
    let headers = archive.chunks_mut(512).filter(|block| block[257..].starts_with(b"ustar"));
    let block = random.choice(Vec::from_iter(headers)).unwrap();
    // The name, the size, the kind and the link's target.
    let field = random.choice([0..16, 0..100, 124..136, 156..157, 157..170]).unwrap();
    let mut changed = mutate(random, &block[field.clone()]);
    changed.resize(field.len(), 0);
    block[field].copy_from_slice(&changed);
    let mut header = tar::Header::from_byte_slice(block).clone();
    header.set_cksum();
    block.copy_from_slice(header.as_bytes());
    archive
}

#[tokio::test(flavor = "multi_thread")]
async fn damaged_bundles() {
    let (ext, mut random) = (Ext::new(&Db::sqlite(), Door::Library).await, Rng::with_seed(seed()));
    let (original, file) = (archive(), ext.db.dir().join("b.tar.zst"));
    let compress = |bytes: &[u8]| compress_to_vec(bytes, CompressionLevel::Fastest);
    let (mut installed, mut rejected) = (0, 0);
    for round in 0..scale(200, 30_000) {
        let bundle = match round % 3 {
            0 => mutate(&mut random, &compress(&original)),
            1 => compress(&mutate(&mut random, &original)),
            _ => compress(&mutate_header(&mut random, original.clone())),
        };
        std::fs::write(&file, &bundle).unwrap();
        match install_alone(&ext, &file).await {
            Ok(_) => installed += 1,
            Err(error) => {
                assert_eq!(
                    error.code().as_str(),
                    "VALIDATION_FAILED",
                    "{error}: {}",
                    hex::encode(bundle)
                );
                rejected += 1;
            }
        }
    }
    assert!(installed > 5 && rejected > 30, "{installed} installed, {rejected} rejected");
}
