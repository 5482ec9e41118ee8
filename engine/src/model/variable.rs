//! The names of variables.
//!
//! Hidden names stand in angle brackets. `<cell …>`, `<native …>` and `<table …>` are the cells of `values-cells.R`.
//! `<device …>` is an open graphics device, `<state PACKAGE>` what a package keeps where we cannot see it, and
//! `<entry …>` what it keeps in R: see `state-entries.R`. `<PACKAGE NAME>` is an entry whose readers are seen too.

pub const SEED: &str = ".Random.seed";
pub const CHUNK_DEVICE: &str = "<device chunk>";
pub const OWN_DEVICE: &str = "<device own>";

/// R's memory of the last error that was caught, lattice's of its last plot, and data.table's of its last change.
pub const LAST_ERROR: &str = "<base last.error>";
pub const LAST_PLOT: &str = "<lattice last.object>";
pub const LAST_UPDATE: &str = "<data.table last.updated>";
/// The page that grid has drawn on R's default device.
pub const GRID_PAGE: &str = "<grid page>";
/// Among a value's references, the environment that a template is rendered in; and the frames around that.
pub const SCOPE: &str = "<scope>";
pub const FRAMES: &str = "<frames>";
/// The value of a step inside an expression: see `r/R/inside-steps.R`.
pub const VALUE: &str = "<value>";
/// Forked workers that have not been waited for.
pub const WORKERS: &str = "<state parallel>";

pub fn is_hidden(name: &str) -> bool {
    name.starts_with('<') && name.ends_with('>')
}

/// What a step inside an expression is given other than variables, such as the element of a map.
pub fn is_given(name: &str) -> bool {
    name.starts_with("<given ")
}

pub fn is_cell(name: &str) -> bool {
    ["<cell ", "<native ", "<table "].iter().any(|kind| name.starts_with(kind))
}

/// Exists only as an effect on a running process.
pub fn is_native(name: &str) -> bool {
    ["<native ", "<device ", "<state "].iter().any(|kind| name.starts_with(kind))
}

pub(crate) fn is_entry(name: &str) -> bool {
    name.starts_with("<entry ")
}

/// One binding in a place where a package keeps state.
pub(crate) struct Entry<'a> {
    pub variable: &'a str,
    pub package: &'a str,
    pub place: &'a str,
    pub name: &'a str,
}

impl<'a> Entry<'a> {
    pub fn of(variable: &'a str) -> Option<Self> {
        let mut parts = variable.strip_prefix("<entry ")?.strip_suffix('>')?.splitn(3, ' ');
        Some(Self { variable, package: parts.next()?, place: parts.next()?, name: parts.next()? })
    }

    /// It is an S3 method that was registered for one of the package's generics.
    pub fn is_method(&self) -> bool {
        self.place == "S3"
    }
}

/// The name of a global variable while a template's own variable hides it.
pub(crate) fn outer(name: &str) -> String {
    format!("<outer {name}>")
}

/// The reverse of [`outer`].
pub(crate) fn bared(name: &str) -> Option<&str> {
    name.strip_prefix("<outer ")?.strip_suffix('>')
}

pub fn state_of(package: &str) -> String {
    format!("<state {package}>")
}

pub fn is_pointer(name: &str) -> bool {
    name.starts_with("<native ")
}

pub fn is_table(name: &str) -> bool {
    name.starts_with("<table ")
}
