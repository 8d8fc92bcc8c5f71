use super::*;
use crate::model::Result;
use std::sync::Arc;
use uuid::Uuid;

const FIRST: &str = "AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8=";

fn vault(keys: &str) -> Vault {
    let (tenant, binding) = (Uuid::from_u128(1), Uuid::from_u128(2));
    Vault { keys: Arc::new(Keyring::parse(keys).unwrap()), tenant, binding, namespace: "n".into() }
}

fn reason(result: Result<String>) -> String {
    result.unwrap_err().details()["reason"].as_str().unwrap().to_owned()
}

#[test]
fn a_value_comes_back_and_its_length_shows() {
    let vault = vault(FIRST);
    for value in (1..50).map(|length| "1".repeat(length)).chain(["\"é🔑\"".into()]) {
        let stored = vault.encrypt("k", &value).unwrap();
        assert_eq!(vault.decrypt("k", &stored).unwrap(), value);
        assert_eq!(plain_length(&stored), value.len() as i64);
        assert_ne!(stored, vault.encrypt("k", &value).unwrap());
    }
}

/// The text was made by another implementation of HKDF and AES-GCM, from the format's description.
#[test]
fn the_stored_format_stays() {
    let stored =
        "secret1:ebb0c4d4:6hkuF4SdrWQiERXudCs4GhoLUa8k1o75iBTmemsZ8OYP6X3Su/0X8kSe0K3uI87ZGA";
    assert_eq!(vault(FIRST).decrypt("k", stored).unwrap(), r#""hunter2""#);
}

#[test]
fn each_part_of_its_place_is_bound() {
    let (here, other) = (vault(FIRST), Uuid::from_u128(3));
    let stored = here.encrypt("k", "1").unwrap();
    assert_eq!(reason(here.decrypt("other", &stored)), "undecryptable");
    for elsewhere in [
        Vault { tenant: other, ..here.clone() },
        Vault { binding: other, ..here.clone() },
        Vault { namespace: "m".into(), ..here.clone() },
    ] {
        assert_eq!(reason(elsewhere.decrypt("k", &stored)), "undecryptable");
    }
}

#[test]
fn no_change_to_the_text_goes_unnoticed() {
    let vault = vault(FIRST);
    let stored = vault.encrypt("k", "[1,2]").unwrap();
    for at in 0..stored.len() {
        assert!(vault.decrypt("k", &stored[..at]).is_err());
        for other in ["A", "0", "é"].into_iter().filter(|it| **it != stored[at..=at]) {
            let changed = format!("{}{other}{}", &stored[..at], &stored[at + 1..]);
            assert!(vault.decrypt("k", &changed).is_err(), "{changed}");
        }
    }
}

#[test]
fn the_first_key_encrypts_and_any_decrypts() {
    let second = new_key().unwrap();
    let (old, both, new) = (vault(FIRST), vault(&format!("{second}, {FIRST}\n")), vault(&second));
    let stored = old.encrypt("k", "1").unwrap();
    assert_eq!(both.decrypt("k", &stored).unwrap(), "1");
    assert_eq!(reason(new.decrypt("k", &stored)), "missing-key");
    assert_eq!(new.decrypt("k", &both.encrypt("k", "2").unwrap()).unwrap(), "2");
    assert_eq!(reason(vault("").encrypt("k", "1")), "missing-key");
}

#[test]
fn a_bad_key_is_named_and_not_shown() {
    for (bad, why) in
        [("no-base64!", "is not base64"), ("c2hvcnQ=", "has 5 bytes"), (" ", "is empty")]
    {
        let said = Keyring::parse(&format!("{FIRST},{bad}")).unwrap_err().to_string();
        assert!(said.starts_with(&format!("key 2 of ALGA_SECRET_KEYS {why}")), "{said}");
        assert!(!said.contains(FIRST) && (bad == " " || !said.contains(bad)), "{said}");
    }
}
