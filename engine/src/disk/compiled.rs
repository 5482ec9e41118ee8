//! What the file of a shared library tells about the compiled code in it.

use std::path::Path;

use elf::ElfBytes;
use elf::abi::{SHF_WRITE, STT_OBJECT, STT_TLS};
use elf::endian::AnyEndian;
use memchr::memmem;

/// The libraries among `files` that can ask R for an option, end to end. `None` if there was no library at all.
pub(crate) fn option_readers(files: impl IntoIterator<Item = impl AsRef<Path>>) -> Option<Vec<u8>> {
    let libraries: Vec<Vec<u8>> = files.into_iter().filter_map(|path| std::fs::read(path).ok()).collect();
    let asks = |bytes: &&Vec<u8>| {
        ["Rf_GetOption", ".Options\0"].iter().any(|name| memmem::find(bytes, name.as_bytes()).is_some())
    };
    (!libraries.is_empty()).then(|| libraries.iter().filter(asks).flatten().copied().collect())
}

/// Whether compiled code holds `text` as a string. A linker may have made it the end of a longer one.
pub(crate) fn holds_string(bytes: &[u8], text: &str) -> bool {
    memmem::find(bytes, format!("{text}\0").as_bytes()).is_some()
}

/// Whether the library's symbols show that it has no variables, other than those of the compiler and of Rcpp.
pub(crate) fn has_no_variables(bytes: &[u8]) -> bool {
    let examine = || {
        let file = ElfBytes::<AnyEndian>::minimal_parse(bytes).ok()?;
        let (sections, (symbols, names)) = (file.section_headers()?, file.symbol_table().ok()??);
        let is_writable =
            |index: u16| sections.get(index.into()).is_ok_and(|found| found.sh_flags & u64::from(SHF_WRITE) != 0);
        let mut variables = symbols.iter().filter(|symbol| {
            matches!(symbol.st_symtype(), STT_OBJECT | STT_TLS) && symbol.st_size > 0 && is_writable(symbol.st_shndx)
        });
        Some(variables.all(|symbol| names.get(symbol.st_name as usize).is_ok_and(is_scaffolding)))
    };
    examine().unwrap_or(false)
}

fn is_scaffolding(symbol: &str) -> bool {
    // Tables of classes, guards of local statics, and what stands in the namespaces `Rcpp`, `arma` and `std`.
    let starts = ["_ZT", "_ZGV", "_ZN4Rcpp", "_ZZN4Rcpp", "_ZZNK4Rcpp", "_ZN4arma", "_ZSt", "DW.ref.", "completed."];
    // Rcpp keeps R's symbols and its own entry points in the functions that use them.
    let ends = ["E8stop_sym", "E3fun", "E3funB5cxx11"];
    starts.iter().any(|start| symbol.starts_with(start)) || ends.iter().any(|end| symbol.ends_with(end))
}
