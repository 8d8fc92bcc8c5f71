//! Finds the parts of a component that splitting moves.

use super::MEMORY_IMPORT;
use std::ops::Range;
use wasmparser::{
    ComponentAlias, ComponentExternalKind, ComponentTypeRef, ConstExpr, DataKind, ExternalKind,
    Instance, MemoryType, Operator, Parser, Payload, TypeRef,
};

/// A section's id, and where its contents lie in the file.
pub type Section = (u8, Range<usize>);

/// What splitting needs to know of a component's top level.
#[derive(Default)]
pub struct Outline<'a> {
    pub sections: Vec<Section>,
    pub modules: Vec<Module<'a>>,
    /// For each core instance, the module that it is an instance of, if any.
    instances: Vec<Option<u32>>,
}

#[derive(Default)]
pub struct Module<'a> {
    pub sections: Vec<Section>,
    /// The memory that it defines.
    pub memory: Option<MemoryType>,
    pub memory_export: Option<&'a str>,
    /// The least size of the memory that it imports.
    pub imported_pages: u64,
    /// Each data segment, with its address.
    pub data: Vec<(usize, &'a [u8])>,
    pub imported_globals: u32,
    pub globals: Vec<Global>,
    /// How many exports it has, and where their list lies.
    pub exports: Option<(u32, Range<usize>)>,
}

pub struct Global {
    pub range: Range<usize>,
    /// Its first value, if it is a mutable 32-bit integer: an address, such as the top of a stack.
    pub variable: Option<i32>,
}

impl<'a> Outline<'a> {
    /// Gives up on whatever else would number core modules or core types, or hide a module.
    pub fn read(wasm: &'a [u8]) -> Option<Self> {
        let (mut outline, mut payloads) = (Self::default(), Parser::new(0).parse_all(wasm));
        Parser::is_component(wasm).then_some(())?;
        while let Some(payload) = payloads.next() {
            let payload = payload.ok()?;
            outline.sections.extend(payload.as_section());
            match payload {
                Payload::ModuleSection { .. } => {
                    let mut module = Module::default();
                    loop {
                        match payloads.next()?.ok()? {
                            Payload::End(_) => break,
                            part => module.note(part)?,
                        }
                    }
                    outline.modules.push(module);
                }
                // Toolchains nest a component only to name the types of an export.
                Payload::ComponentSection { .. } => loop {
                    match payloads.next()?.ok()? {
                        Payload::End(_) => break,
                        Payload::ModuleSection { .. }
                        | Payload::ComponentSection { .. }
                        | Payload::InstanceSection(_) => return None,
                        _ => {}
                    }
                },
                Payload::InstanceSection(instances) => {
                    for instance in instances {
                        outline.instances.push(match instance.ok()? {
                            Instance::Instantiate { module_index, .. } => Some(module_index),
                            Instance::FromExports(_) => None,
                        });
                    }
                }
                Payload::ComponentImportSection(imports) => none_of(imports, |it| {
                    matches!(it.ty, ComponentTypeRef::Module(_)) || it.name.name == MEMORY_IMPORT
                })?,
                Payload::ComponentExportSection(exports) => {
                    none_of(exports, |it| it.kind == ComponentExternalKind::Module)?
                }
                Payload::ComponentAliasSection(aliases) => none_of(aliases, |it| {
                    use {ComponentAlias::*, ComponentExternalKind::Module};
                    matches!(it, Outer { .. } | InstanceExport { kind: Module, .. })
                })?,
                Payload::CoreTypeSection(_) | Payload::ComponentStartSection { .. } => return None,
                _ => {}
            }
        }
        Some(outline)
    }

    /// The index of a module's core instance, if it has exactly one.
    pub fn sole_instance(&self, module: usize) -> Option<u32> {
        let mut all = (0..).zip(&self.instances).filter(|(_, of)| **of == Some(module as u32));
        let (Some((instance, _)), None) = (all.next(), all.next()) else { return None };
        Some(instance)
    }
}

fn none_of<T>(
    items: impl IntoIterator<Item = wasmparser::Result<T>>,
    is_unwanted: impl Fn(&T) -> bool,
) -> Option<()> {
    items.into_iter().all(|item| item.is_ok_and(|it| !is_unwanted(&it))).then_some(())
}

impl<'a> Module<'a> {
    fn note(&mut self, payload: Payload<'a>) -> Option<()> {
        self.sections.extend(payload.as_section());
        match payload {
            Payload::StartSection { .. } => return None,
            Payload::ImportSection(imports) => {
                for import in imports.into_imports() {
                    match import.ok()?.ty {
                        TypeRef::Memory(it) => {
                            self.imported_pages = self.imported_pages.max(it.initial)
                        }
                        TypeRef::Global(_) => self.imported_globals += 1,
                        _ => {}
                    }
                }
            }
            Payload::GlobalSection(globals) => {
                let mut start = globals.original_position();
                for global in globals {
                    let wasmparser::Global { ty, init_expr } = global.ok()?;
                    let end = init_expr.get_binary_reader().range().end;
                    let variable = constant(&init_expr).filter(|_| ty.mutable && !ty.shared);
                    self.globals.push(Global { range: start..end, variable });
                    start = end;
                }
            }
            Payload::MemorySection(memories) => {
                for memory in memories {
                    self.memory.replace(memory.ok()?).is_none().then_some(())?;
                }
            }
            Payload::ExportSection(exports) => {
                self.exports =
                    Some((exports.count(), exports.original_position()..exports.range().end));
                let mut exports = exports.into_iter().flatten();
                self.memory_export =
                    exports.find(|it| it.kind == ExternalKind::Memory).map(|it| it.name);
            }
            Payload::DataSection(segments) => {
                for segment in segments {
                    let segment = segment.ok()?;
                    let DataKind::Active { memory_index: 0, offset_expr } = segment.kind else {
                        return None;
                    };
                    self.data.push((constant(&offset_expr)? as u32 as usize, segment.data));
                }
            }
            _ => {}
        }
        Some(())
    }
}

fn constant(expression: &ConstExpr<'_>) -> Option<i32> {
    let mut operators = expression.get_operators_reader();
    match (operators.read().ok()?, operators.read().ok()?) {
        (Operator::I32Const { value }, Operator::End) => Some(value),
        _ => None,
    }
}
