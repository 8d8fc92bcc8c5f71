//! Buffers that share one allowance of memory, so that the largest pays when it runs out.

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::hash::Hash;

/// Something that holds items, and can give one up to make room.
pub trait Buffer: Default {
    fn bytes(&self) -> usize;

    /// Does nothing if the buffer is empty.
    fn drop_one(&mut self);

    fn shrink_to(&mut self, most_bytes: usize) {
        while self.bytes() > most_bytes {
            self.drop_one();
        }
    }
}

/// Items in the order of their arrival. The oldest is dropped first.
pub struct Queue<T> {
    items: VecDeque<(T, usize)>,
    bytes: usize,
}

impl<T> Default for Queue<T> {
    fn default() -> Self {
        Self { items: VecDeque::new(), bytes: 0 }
    }
}

impl<T> Queue<T> {
    pub fn push(&mut self, item: T, bytes: usize) {
        self.items.push_back((item, bytes));
        self.bytes += bytes;
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.items.iter().map(|(item, _)| item)
    }
}

impl<T> Buffer for Queue<T> {
    fn bytes(&self) -> usize {
        self.bytes
    }

    fn drop_one(&mut self) {
        self.bytes -= self.items.pop_front().map_or(0, |(_, bytes)| bytes);
    }
}

/// A buffer for each owner. Room is always made in the largest, so however much one owner adds, it
/// takes nothing from an owner that holds less than it does.
pub struct Fair<K, B> {
    parts: HashMap<K, B>,
    by_size: BTreeSet<(usize, K)>,
    bytes: usize,
}

impl<K, B> Default for Fair<K, B> {
    fn default() -> Self {
        Self { parts: HashMap::new(), by_size: BTreeSet::new(), bytes: 0 }
    }
}

impl<K: Copy + Ord + Hash, B: Buffer> Fair<K, B> {
    pub fn get(&self, owner: K) -> Option<&B> {
        self.parts.get(&owner)
    }

    pub fn parts(&self) -> impl Iterator<Item = &B> {
        self.parts.values()
    }

    /// Changes an owner's buffer. An owner whose buffer is empty takes no memory.
    pub fn change(&mut self, owner: K, change: impl FnOnce(&mut B)) {
        let part = self.parts.entry(owner).or_default();
        let before = part.bytes();
        change(part);
        let after = part.bytes();
        self.bytes = self.bytes - before + after;
        self.by_size.remove(&(before, owner));
        if after == 0 {
            self.parts.remove(&owner);
        } else {
            self.by_size.insert((after, owner));
        }
    }
}

impl<K: Copy + Ord + Hash, B: Buffer> Buffer for Fair<K, B> {
    fn bytes(&self) -> usize {
        self.bytes
    }

    fn drop_one(&mut self) {
        if let Some(&(_, largest)) = self.by_size.last() {
            self.change(largest, B::drop_one);
        }
    }
}
