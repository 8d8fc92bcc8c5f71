//! JSON text, for all that the SDK stores, answers, sends or receives.

use serde::ser::{self, Error as _, Serialize};
use serde_json::Error;

/// Refuses NaN and the infinities, which serde_json would write as null.
pub fn to_string(value: &impl Serialize) -> Result<String, Error> {
    let text = serde_json::to_string(value)?;
    if text.contains("null") {
        value.serialize(Finite)?;
    }
    Ok(text)
}

/// Some services put a byte-order mark first.
pub fn from_slice<T: serde::de::DeserializeOwned>(body: &[u8]) -> Result<T, Error> {
    serde_json::from_slice(body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body))
}

/// Visits each number of a value, and writes nothing.
struct Finite;

macro_rules! methods {
    ($result:ty = $value:expr; $($name:ident($($type:ty),*))*) => {$(
        fn $name(self $(, _: $type)*) -> Result<$result, Error> {
            Ok($value)
        }
    )*};
    ($this:ty; $($name:ident($($type:ty),*))*) => {$(
        fn $name<T: Serialize + ?Sized>(self: $this, $(_: $type,)* value: &T) -> Result<(), Error> {
            value.serialize(Finite)
        }
    )*};
}

macro_rules! compounds {
    ($($kind:ident { $($methods:tt)* })*) => {$(
        impl ser::$kind for Finite {
            type Ok = ();
            type Error = Error;
            methods!(&mut Self; $($methods)*);
            methods!(() = (); end());
        }
    )*};
}

type Name = &'static str;

compounds! {
    SerializeSeq { serialize_element() }
    SerializeTuple { serialize_element() }
    SerializeTupleStruct { serialize_field() }
    SerializeTupleVariant { serialize_field() }
    SerializeMap { serialize_key() serialize_value() }
    SerializeStruct { serialize_field(Name) }
    SerializeStructVariant { serialize_field(Name) }
}

impl ser::Serializer for Finite {
    type Ok = ();
    type Error = Error;
    type SerializeSeq = Self;
    type SerializeTuple = Self;
    type SerializeTupleStruct = Self;
    type SerializeTupleVariant = Self;
    type SerializeMap = Self;
    type SerializeStruct = Self;
    type SerializeStructVariant = Self;

    fn serialize_f32(self, number: f32) -> Result<(), Error> {
        self.serialize_f64(number.into())
    }

    fn serialize_f64(self, number: f64) -> Result<(), Error> {
        number
            .is_finite()
            .then_some(())
            .ok_or_else(|| Error::custom("NaN or an infinity is not JSON"))
    }

    methods! { () = ();
        serialize_bool(bool) serialize_char(char) serialize_str(&str) serialize_bytes(&[u8])
        serialize_i8(i8) serialize_i16(i16) serialize_i32(i32) serialize_i64(i64) serialize_i128(i128)
        serialize_u8(u8) serialize_u16(u16) serialize_u32(u32) serialize_u64(u64) serialize_u128(u128)
        serialize_none() serialize_unit() serialize_unit_struct(Name) serialize_unit_variant(Name, u32, Name)
    }
    methods! { Self = Finite;
        serialize_seq(Option<usize>) serialize_tuple(usize) serialize_tuple_struct(Name, usize)
        serialize_map(Option<usize>) serialize_struct(Name, usize)
        serialize_tuple_variant(Name, u32, Name, usize) serialize_struct_variant(Name, u32, Name, usize)
    }
    methods! { Self; serialize_some() serialize_newtype_struct(Name) serialize_newtype_variant(Name, u32, Name) }
}
