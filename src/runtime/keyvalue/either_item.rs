//! An item of `get-many` in either of the two types that were published as `0.2.0-draft2`.
//!
//! A linker has one function for a name, and wasmtime's untyped functions take dozens of bytes for
//! each byte of a value. So this is one Rust type that passes for both. It implements the traits as
//! wasmtime's own derive does, by items that are hidden from its documentation.

#![expect(unsafe_code, reason = "wasmtime cannot check how a type lays itself out")]

use std::mem::MaybeUninit;
use wasmtime::component::__internal::{
    CanonicalAbiInfo, InstanceType, InterfaceType, LowerContext,
};
use wasmtime::component::{ComponentType, Lower};

type Current<'a> = (&'a str, Option<&'a [u8]>);
/// Until 2025, as in the first draft.
type Early<'a> = Option<(&'a str, &'a [u8])>;

const _: () = assert!(Current::SIZE32 == Early::SIZE32 && Current::ALIGN32 == Early::ALIGN32);

/// A key, and its value if it has one.
pub struct EitherItem(pub String, pub Option<Vec<u8>>);

// SAFETY: both types have the size and the alignment that `ABI` gives.
unsafe impl ComponentType for EitherItem {
    type Lower = <Current<'static> as ComponentType>::Lower;
    const ABI: CanonicalAbiInfo = Current::ABI;

    fn typecheck(ty: &InterfaceType, types: &InstanceType<'_>) -> wasmtime::Result<()> {
        match ty {
            InterfaceType::Option(_) => Early::typecheck(ty, types),
            _ => Current::typecheck(ty, types),
        }
    }
}

// SAFETY: wasmtime's own code writes the item, as the type that `typecheck` took for `ty`.
unsafe impl Lower for EitherItem {
    fn linear_lower_to_flat<T>(
        &self,
        _: &mut LowerContext<'_, T>,
        _: InterfaceType,
        _: &mut MaybeUninit<Self::Lower>,
    ) -> wasmtime::Result<()> {
        wasmtime::bail!("a list's items are always written to memory")
    }

    fn linear_lower_to_memory<T>(
        &self,
        context: &mut LowerContext<'_, T>,
        ty: InterfaceType,
        offset: usize,
    ) -> wasmtime::Result<()> {
        let (key, value) = (self.0.as_str(), self.1.as_deref());
        match ty {
            InterfaceType::Option(_) => {
                value.map(|value| (key, value)).linear_lower_to_memory(context, ty, offset)
            }
            _ => (key, value).linear_lower_to_memory(context, ty, offset),
        }
    }
}
