//! The door for the platform's own world, `alga:extension`.
//!
//! It translates to and from storage and outgoing HTTP, which keep all of their rules.

mod business;
mod fetch;
mod forward;
mod secrets;
mod storage;
mod surroundings;

pub(super) use bindings::RunnerPre;
pub(super) use business::forwarded_imports;

use super::instance::sandbox::{Invoked, Sandbox};
use crate::model::Capability;
pub(super) use bindings::alga::extension as wit;
pub(super) use fetch::wit_headers;
use std::fmt::Display;
use wasmtime::component::{HasSelf, Linker};

mod bindings {
    wasmtime::component::bindgen!({
        path: "src/runtime/platform/runner.wit",
        world: "runner",
        imports: { default: async },
        exports: { default: async },
        additional_derives: [serde::Serialize, serde::Deserialize],
    });
}

pub(super) fn add_to_linker(linker: &mut Linker<Sandbox>) -> wasmtime::Result<()> {
    bindings::Runner::add_to_linker::<_, HasSelf<Invoked>>(linker, |sandbox| &mut sandbox.invoked)
}

impl wit::types::Host for Invoked {}

impl Invoked {
    /// Whether the guest has a capability. If not, its output says so.
    fn admits(&self, function: &str, capability: Capability) -> bool {
        let is_allowed = self.trigger.allows(&self.install, capability);
        if !is_allowed {
            let name = capability.name();
            self.explain(function, format_args!("the manifest or the execute call lacks {name}"));
        }
        is_allowed
    }

    /// The world's errors carry no message, so the cause goes where the author will look next.
    fn explain(&self, function: &str, cause: impl Display) {
        self.stderr.push_line("[host] ", &format!("{function}: {cause}"));
    }
}
