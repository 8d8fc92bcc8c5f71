//! Members that must be JSON objects. Left alone, serde also fills a struct from an array, and
//! reads any number of members.

use serde::de::{DeserializeSeed, Error, MapAccess, Visitor, value::MapAccessDeserializer};
use serde::{Deserialize, Deserializer};
use std::{fmt, marker::PhantomData};

/// Far more than the headers or the query of any request.
const MOST_MEMBERS: usize = 1024;

/// A struct or a map that was written as an object, of a bounded number of members.
pub struct Object<T>(pub T);

/// An object's members, counted as they are read.
struct Counted<A> {
    members: A,
    count: usize,
}

impl<'de, A: MapAccess<'de>> MapAccess<'de> for Counted<A> {
    type Error = A::Error;

    fn next_key_seed<K: DeserializeSeed<'de>>(
        &mut self,
        seed: K,
    ) -> Result<Option<K::Value>, A::Error> {
        if self.count > MOST_MEMBERS {
            return Err(Error::custom(format!("it has more than {MOST_MEMBERS} members")));
        }
        self.count += 1;
        self.members.next_key_seed(seed)
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value, A::Error> {
        self.members.next_value_seed(seed)
    }
}

struct OnlyObjects<T>(PhantomData<T>);

impl<'de, T: Deserialize<'de>> Visitor<'de> for OnlyObjects<T> {
    type Value = T;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, members: A) -> Result<T, A::Error> {
        T::deserialize(MapAccessDeserializer::new(Counted { members, count: 0 }))
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Object<T> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        required(input).map(Self)
    }
}

/// For `deserialize_with`.
pub fn required<'de, D: Deserializer<'de>, T: Deserialize<'de>>(input: D) -> Result<T, D::Error> {
    input.deserialize_map(OnlyObjects(PhantomData))
}

/// For `deserialize_with`, beside `default`.
pub fn optional<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    input: D,
) -> Result<Option<T>, D::Error> {
    Ok(Option::<Object<T>>::deserialize(input)?.map(|Object(fields)| fields))
}
