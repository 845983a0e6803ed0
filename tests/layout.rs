//! The source keeps its layout: a folder imports only from those above it, and no files import
//! each other in a circle.
//!
//! An import is a `use` of `crate::` or `super::` at the top level of a file.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

/// A module's path from the crate's root.
type Module = Vec<String>;

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// The top-level modules, in the order of the table in docs/architecture.md.
fn documented_order() -> Vec<String> {
    let page = fs::read_to_string(root().join("docs/architecture.md")).unwrap();
    let (_, table) = page.split_once("| `src/` |").unwrap();
    let rows = table
        .lines()
        .skip(2)
        .take_while(|line| line.starts_with('|'));
    let names = rows.map(|row| row.split('`').nth(1).unwrap());
    names
        .map(|name| name.trim_end_matches(".rs").trim_end_matches('/').into())
        .collect()
}

/// Adds the text of every module in `folder`, which is the module `parent`.
fn read_modules(folder: &Path, parent: &Module, modules: &mut BTreeMap<Module, String>) {
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_stem().unwrap().to_str().unwrap();
        let child = [&parent[..], &[name.into()]].concat();
        if path.is_dir() {
            read_modules(&path, &child, modules);
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            let module = if name == "mod" { parent.clone() } else { child };
            modules.insert(module, fs::read_to_string(&path).unwrap());
        }
    }
}

/// The full path of each name that `module` imports from this crate, its children's included.
fn imported_paths(module: &Module, text: &str) -> Vec<Module> {
    let statements = text
        .split("\nuse ")
        .skip(1)
        .chain(text.split("\npub use ").skip(1));
    let mut paths = Vec::new();
    for statement in statements {
        let (tree, _) = statement.split_once(';').unwrap();
        let (prefix, names) = tree.split_once('{').unwrap_or(("", tree));
        for name in names
            .split([',', '}'])
            .filter_map(|name| name.split_whitespace().next())
        {
            let mut path = module.clone();
            for segment in format!("{prefix}{name}").split("::") {
                match segment {
                    "crate" => path.clear(),
                    "super" => _ = path.pop(),
                    "self" => {}
                    _ => path.push(segment.into()),
                }
            }
            paths.push(path);
        }
    }
    paths
}

/// For each file, the others that it imports. A name that a `mod.rs` passes on counts as its own.
fn imports() -> BTreeMap<Module, BTreeSet<Module>> {
    let mut modules = BTreeMap::new();
    read_modules(&root().join("src"), &Module::new(), &mut modules);
    modules.retain(|module, _| !["lib", "main", "internal"].contains(&&module[0][..]));
    let file_of = |mut path: Module| {
        while !modules.contains_key(&path) {
            path.pop().expect("an import is of a module or its item");
        }
        path
    };
    let mut imports = BTreeMap::new();
    for (module, text) in &modules {
        let files = imported_paths(module, text).into_iter().map(file_of);
        imports.insert(
            module.clone(),
            files.filter(|file| file != module).collect(),
        );
    }
    imports
}

#[test]
fn a_folder_imports_only_from_those_above_it() {
    let order = documented_order();
    let rank = |module: &Module| {
        let found = order.iter().position(|name| *name == module[0]);
        found.unwrap_or_else(|| panic!("architecture.md does not list {}", module[0]))
    };
    let mut downward = 0;
    for (module, imported) in imports() {
        for other in imported {
            assert!(
                rank(&other) <= rank(&module),
                "{module:?} imports {other:?}"
            );
            downward += usize::from(rank(&other) < rank(&module));
        }
    }
    assert!(downward > 100, "the imports were not found");
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    // Files whose imports have all been taken away are in no circle, and are taken away in turn.
    let mut left = imports();
    while let Some(free) = left
        .iter()
        .find(|(_, imported)| imported.iter().all(|file| !left.contains_key(file)))
    {
        let module = free.0.clone();
        left.remove(&module);
    }
    let names: Vec<String> = left.keys().map(|module| module.join("::")).collect();
    assert!(names.is_empty(), "in or behind a circle: {names:?}");
}

#[test]
fn the_library_and_put_and_get_do_without_the_lab() {
    let imports = imports();
    let starts = ["api", "cli::put", "cli::get"];
    let mut to_visit: Vec<Module> = starts
        .map(|path| path.split("::").map(String::from).collect())
        .into();
    let mut reached = BTreeSet::new();
    while let Some(module) = to_visit.pop() {
        if reached.insert(module.clone()) {
            to_visit.extend(imports[&module].iter().cloned());
        }
    }
    assert!(reached.iter().any(|module| module[0] == "gateway"));
    assert_eq!(reached.iter().find(|module| module[0] == "lab"), None);
}
