//! Packages that a test writes for itself, of which the product can know nothing.

use orchestrate_tests::Sandbox;

/// Installs a package whose code is `code`, into a library beside the workspace. A dot in a name makes it a method.
pub fn install<'a>(sandbox: &'a Sandbox, name: &str, code: &str) -> &'a Sandbox {
    install_with(sandbox, name, code, None)
}

/// As [`install`]. `c` is C code whose routines `.Call` finds by name.
pub fn install_with<'a>(sandbox: &'a Sandbox, name: &str, code: &str, c: Option<&str>) -> &'a Sandbox {
    let (source, library) = (sandbox.outside(name), sandbox.outside("library"));
    for folder in [&source.join("R"), &library] {
        std::fs::create_dir_all(folder).unwrap();
    }
    std::fs::write(source.join("DESCRIPTION"), format!("Package: {name}\nVersion: 1.0\n")).unwrap();
    let defined = code.lines().filter_map(|line| line.split_once(" <- function")?.0.trim().split_once('.'));
    let defined = defined.filter(|(generic, _)| !generic.is_empty());
    let methods: String = defined.map(|(generic, class)| format!("S3method({generic}, {class})\n")).collect();
    let compiled = c.map(|c| {
        std::fs::create_dir_all(source.join("src")).unwrap();
        std::fs::write(source.join("src/code.c"), format!("#include <Rinternals.h>\n{c}\n")).unwrap();
        format!("useDynLib({name})")
    });
    let namespace = format!("exportPattern('^[a-z]+_')\n{methods}\n{}\n", compiled.unwrap_or_default());
    std::fs::write(source.join("NAMESPACE"), namespace).unwrap();
    std::fs::write(source.join("R/code.R"), code).unwrap();
    let flags = ["CMD", "INSTALL", "--no-test-load", "--no-docs", "--no-byte-compile", "-l"];
    assert!(sandbox.program("R").args(flags).arg(&library).arg(source).output().unwrap().status.success());
    let others = std::env::var("R_LIBS").unwrap_or_default();
    sandbox.env("R_LIBS", &format!("{}:{others}", library.display()))
}
