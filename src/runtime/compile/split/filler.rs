//! The core module that gives an emptied component its first state.

use std::collections::BTreeMap;
use wasm_encoder::{self as encode, ComponentSection, Encode, EntityType};

const PAGE_BYTES: usize = 64 << 10;
/// Starts a data segment that only `memory.init` reads. The encoder's own way copies byte by byte.
const PASSIVE: u8 = 1;
pub const ANY_MEMORY: encode::MemoryType = encode::MemoryType {
    minimum: 0,
    maximum: None,
    memory64: false,
    shared: false,
    page_size_log2: None,
};
pub const VARIABLE: encode::GlobalType =
    encode::GlobalType { val_type: encode::ValType::I32, mutable: true, shared: false };

/// Something that a core instance exports: the instance's index, and the export's name.
pub type Export = (u32, String);

pub struct Filler<'a> {
    pub memory: Export,
    pub pages: usize,
    /// Each data segment, with its address.
    pub data: &'a [(usize, &'a [u8])],
    pub globals: Vec<(Export, i32)>,
}

impl Filler<'_> {
    fn imports(&self) -> impl Iterator<Item = (&Export, EntityType)> {
        let globals = self.globals.iter().map(|(export, _)| (export, VARIABLE.into()));
        globals.chain([(&self.memory, ANY_MEMORY.into())])
    }

    /// Imports the filler as `name`, and instantiates it. At the end of a component that has so many
    /// `modules` and no core type, that renumbers nothing.
    pub fn append_use(&self, component: &mut Vec<u8>, name: &str, modules: u32) {
        let (mut types, mut filler) = (encode::CoreTypeSection::new(), encode::ModuleType::new());
        let mut arguments = BTreeMap::new();
        for ((instance, export), kind) in self.imports() {
            filler.import(&instance.to_string(), export, kind);
            arguments.insert(instance.to_string(), encode::ModuleArg::Instance(*instance));
        }
        types.ty().module(&filler);
        types.append_to_component(component);
        encode::ComponentImportSection::new()
            .import(name, encode::ComponentTypeRef::Module(0))
            .append_to_component(component);
        encode::InstanceSection::new()
            .instantiate(modules, arguments)
            .append_to_component(component);
    }

    /// Its start function sets the globals, grows the memory, and copies the data into it.
    pub fn module(&self) -> Option<Vec<u8>> {
        let (pages, data) = (self.pages, self.data);
        // A snapshot has thousands of small segments. Runs of whole pages make a much shorter function.
        let (mut image, mut is_written) = (vec![0; pages * PAGE_BYTES], vec![false; pages]);
        for (address, bytes) in data {
            let end = address.checked_add(bytes.len())?;
            image.get_mut(*address..end)?.copy_from_slice(bytes);
            is_written.get_mut(address / PAGE_BYTES..end.div_ceil(PAGE_BYTES))?.fill(true);
        }

        let (mut start, mut segments) = (encode::Function::new([]), encode::DataSection::new());
        let mut body = start.instructions();
        for (index, (_, value)) in (0..).zip(&self.globals) {
            body.i32_const(*value).global_set(index);
        }
        body.i32_const(pages as i32).memory_size(0).i32_sub().memory_grow(0);
        body.i32_const(-1).i32_eq().if_(encode::BlockType::Empty).unreachable().end();
        let mut address = 0;
        for run in is_written.chunk_by(|one, next| one == next) {
            let length = run.len() * PAGE_BYTES;
            if run[0] {
                body.i32_const(address as i32).i32_const(0).i32_const(length as i32);
                body.memory_init(0, segments.len());
                let mut segment = vec![PASSIVE];
                image[address..address + length].encode(&mut segment);
                segments.raw(&segment);
            }
            address += length;
        }
        body.end();

        let (mut module, mut types) = (encode::Module::new(), encode::TypeSection::new());
        types.ty().function([], []);
        let mut imports = encode::ImportSection::new();
        for ((instance, export), kind) in self.imports() {
            imports.import(&instance.to_string(), export, kind);
        }
        module
            .section(&types)
            .section(&imports)
            .section(encode::FunctionSection::new().function(0))
            .section(&encode::StartSection { function_index: 0 })
            .section(&encode::DataCountSection { count: segments.len() })
            .section(encode::CodeSection::new().function(&start))
            .section(&segments);
        Some(module.finish())
    }
}
