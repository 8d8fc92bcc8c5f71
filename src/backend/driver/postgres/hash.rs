//! Postgres's hash of a UUID, by which Citus chooses a shard.

use uuid::Uuid;

/// Bob Jenkins's lookup3, as `uuid_hash` applies it to 16 bytes on a little-endian server.
pub fn hash_of(id: Uuid) -> i32 {
    let words = id.as_bytes().as_chunks().0;
    let word = |at: usize| u32::from_le_bytes(words[at]);
    let mut state = [0, 1, 2].map(|at| word(at).wrapping_add(0x9e37_79b9 + 16 + 3_923_095));
    for (step, bits) in [4, 6, 8, 16, 19, 4].into_iter().enumerate() {
        let [a, b, c] = [step % 3, (step + 1) % 3, (step + 2) % 3];
        state[a] = state[a].wrapping_sub(state[c]) ^ state[c].rotate_left(bits);
        state[c] = state[c].wrapping_add(state[b]);
    }
    state[0] = state[0].wrapping_add(word(3));
    for (step, bits) in [14, 11, 25, 16, 4, 14, 24].into_iter().enumerate() {
        let [b, c] = [(step + 1) % 3, (step + 2) % 3];
        state[c] = (state[c] ^ state[b]).wrapping_sub(state[b].rotate_left(bits));
    }
    state[2] as i32
}

#[test]
fn it_gives_what_postgres_does() {
    let hash = |id: &str| hash_of(id.parse().unwrap());
    assert_eq!(hash("11111111111111111111111111111111"), -276_850_746);
    assert_eq!(hash("0123456789abcdeffedcba9876543210"), 1_734_408_394);
}
