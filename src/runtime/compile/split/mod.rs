//! Splits a component into its code and the first contents of its memory.
//!
//! A JavaScript or Python component is an interpreter, with the author's program in its memory. An
//! edit changes only that memory and the globals that point into it, but wasmtime compiles a
//! component whole. So `dev` takes those out. What remains is the same after each edit, and is compiled
//! once. It imports a small module that puts them back, as the last step of each instantiation.

mod filler;
mod outline;

use filler::{ANY_MEMORY, Filler, VARIABLE};
use outline::{Module, Outline};
use wasm_encoder::{self as encode, Encode, RawSection, SectionId};

/// The name under which the code imports the module that fills its memory.
pub const MEMORY_IMPORT: &str = "alga-memory-contents";
/// The memory is laid out in a buffer here, so a larger one is left in its component.
const MOST_PAGES: u64 = 4096;

pub struct Halves {
    /// A component that imports [`MEMORY_IMPORT`].
    pub code: Vec<u8>,
    /// The core module to give it.
    pub memory: Vec<u8>,
}

/// Returns nothing unless the halves are sure to behave as the whole: there is one memory, one module
/// fills it, and no code runs before that.
pub fn split(wasm: &[u8]) -> Option<Halves> {
    let outline = Outline::read(wasm)?;
    let mut owners = outline.modules.iter().enumerate().filter(|(_, it)| it.memory.is_some());
    let (Some((index, owner)), None) = (owners.next(), owners.next()) else { return None };
    let (memory, name) = (owner.memory?, owner.memory_export?);
    // The memory starts at the least size that its importers accept, which edits do not change.
    let least_pages = outline.modules.iter().map(|it| it.imported_pages).max()?;
    let is_plain = !memory.memory64 && !memory.shared && memory.page_size_log2.is_none();
    let is_sole_filler = outline.modules.iter().all(|it| it.memory.is_some() || it.data.is_empty());
    if !is_plain || !is_sole_filler || !(least_pages..=MOST_PAGES).contains(&memory.initial) {
        return None;
    }

    let emptied =
        encode::MemoryType { minimum: least_pages, maximum: memory.maximum, ..ANY_MEMORY };
    let mut filler = Filler {
        memory: (outline.sole_instance(index)?, name.to_owned()),
        pages: memory.initial as usize,
        data: &owner.data,
        globals: Vec::new(),
    };
    let (mut code, mut modules) =
        (encode::Component::HEADER.to_vec(), outline.modules.iter().enumerate());
    for (id, range) in &outline.sections {
        code.push(*id);
        if *id == encode::ComponentSectionId::CoreModule as u8 {
            let (index, module) = modules.next()?;
            let instance = outline.sole_instance(index);
            without_state(wasm, module, emptied, instance, &mut filler)?.encode(&mut code);
        } else {
            wasm.get(range.clone())?.encode(&mut code);
        }
    }
    filler.append_use(&mut code, MEMORY_IMPORT, outline.modules.len() as u32);
    Some(Halves { code, memory: filler.module()? })
}

/// The module without data, with `memory` in place of its own, and with its variables at zero. Those
/// are exported, and left to `filler`, if the module has only the one `instance`.
fn without_state(
    wasm: &[u8],
    module: &Module<'_>,
    memory: encode::MemoryType,
    instance: Option<u32>,
    filler: &mut Filler<'_>,
) -> Option<Vec<u8>> {
    let instance = instance.filter(|_| module.exports.is_some());
    let (mut count, listed) = module.exports.clone().unwrap_or_default();
    let (mut globals, mut listed) = (encode::GlobalSection::new(), wasm.get(listed)?.to_vec());
    for (index, global) in (module.imported_globals..).zip(&module.globals) {
        let Some((instance, value)) = instance.zip(global.variable) else {
            globals.raw(wasm.get(global.range.clone())?);
            continue;
        };
        let name = format!("alga-global-{index}");
        globals.global(VARIABLE, &encode::ConstExpr::i32_const(0));
        name.as_str().encode(&mut listed);
        encode::ExportKind::Global.encode(&mut listed);
        index.encode(&mut listed);
        count = count.checked_add(1)?;
        filler.globals.push(((instance, name), value));
    }
    let mut exports = Vec::new();
    count.encode(&mut exports);
    exports.extend(listed);

    let mut emptied = encode::Module::new();
    for (id, range) in module.sections.iter().cloned() {
        if id == SectionId::Memory as u8 {
            emptied.section(encode::MemorySection::new().memory(memory));
        } else if id == SectionId::Global as u8 {
            emptied.section(&globals);
        } else if id == SectionId::Export as u8 {
            emptied.section(&RawSection { id, data: &exports });
        } else if id != SectionId::Data as u8 && id != SectionId::DataCount as u8 {
            emptied.section(&RawSection { id, data: wasm.get(range)? });
        }
    }
    Some(emptied.finish())
}

#[cfg(test)]
mod tests {
    use super::*;
    use wasmtime::component::{Component, Linker};
    use wasmtime::{Engine, Store};

    fn component(pages: u32, more: &str) -> Vec<u8> {
        let text = format!(
            r#"(component
                (core module $m
                    (memory (export "memory") {pages})
                    (global $fixed i32 (i32.const 7))
                    (global $top (mut i32) (i32.const {pages}00))
                    (func $nothing)
                    (func (export "top") (param i32) (result i32) (i32.add (global.get $top) (global.get $fixed)))
                    (func (export "peek") (param i32) (result i32) (i32.load8_u (local.get 0)))
                    (func (export "pages") (param i32) (result i32) (memory.size))
                    {more})
                (core module $user (import "m" "memory" (memory 1)))
                (core instance $i (instantiate $m))
                (core instance (instantiate $user (with "m" (instance $i))))
                (func (export "top") (param "at" u32) (result u32) (canon lift (core func $i "top")))
                (func (export "peek") (param "at" u32) (result u32) (canon lift (core func $i "peek")))
                (func (export "pages") (param "at" u32) (result u32) (canon lift (core func $i "pages"))))"#
        );
        wat::parse_str(text).unwrap()
    }

    fn call(halves: &Halves, function: &str, argument: u32) -> u32 {
        let engine = Engine::default();
        let (mut linker, mut store) = (Linker::new(&engine), Store::new(&engine, ()));
        let memory = wasmtime::Module::new(&engine, &halves.memory).unwrap();
        linker.root().module(MEMORY_IMPORT, &memory).unwrap();
        let code = Component::new(&engine, &halves.code).unwrap();
        let instance = linker.instantiate(&mut store, &code).unwrap();
        let function = instance.get_typed_func::<(u32,), (u32,)>(&mut store, function).unwrap();
        function.call(&mut store, (argument,)).unwrap().0
    }

    #[test]
    fn an_edit_of_the_memory_leaves_the_code_the_same() {
        let before = split(&component(1, r#"(data (i32.const 9) "a")"#)).unwrap();
        let data = r#"(data (i32.const 65535) "bcd") (data (i32.const 65536) "e")
            (data (i32.const 300000) "f")"#;
        let after = split(&component(6, data)).unwrap();
        assert_eq!(before.code, after.code);
        assert_eq!((call(&before, "pages", 0), call(&before, "peek", 9)), (1, 97));
        assert_eq!((call(&before, "top", 0), call(&after, "top", 0)), (107, 607));
        let bytes = [9, 65535, 65536, 65537, 200_000, 300_000].map(|at| call(&after, "peek", at));
        assert_eq!((call(&after, "pages", 0), bytes), (6, b"\0bed\0f".map(u32::from)));
    }

    #[test]
    fn what_could_behave_otherwise_is_left_whole() {
        for more in ["(start $nothing)", r#"(data "passive")"#, r#"(data (i32.const 65536) "x")"#] {
            assert!(split(&component(1, more)).is_none(), "{more}");
        }
        let whole = component(1, "");
        assert!(split(&whole).is_some() && split(&whole[..whole.len() - 1]).is_none());
    }
}
