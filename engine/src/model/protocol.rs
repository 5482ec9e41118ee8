//! All that R and the engine say to each other. `r/R/engine-channel.R` carries it, as serialised lists.
//!
//! After the message `step` or `between` comes a *report*: items, each a header of its [`Item`] and name, a value and
//! the cells that this refers to; then `NULL`; then the [`Summary`].

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::{CHUNK_DEVICE, OWN_DEVICE};
use crate::language::rds::typed::{self, Omissible, protocol};
use crate::language::{FromR, Node, Reply, ToR};

protocol! {
    /// What R sends during a weave. The comment names the reply, where there is one.
    #[allow(clippy::large_enum_variant)]
    choice Request by "op" {
        /// [`Assignment`]
        "hello" => Hello(Hello),
        "begin" => Begin { settings: Node },
        "chunk" => Chunk(Opening),
        "close" => Close {},
        /// [`Start`], or else [`Reused`]. `index` counts from 1.
        "next" => Next { index: usize, pace: Pace },
        /// The weaver has opened the device of a chunk that was opened early.
        "device" => Device { file: Option<PathBuf> },
        /// The bytes that `end_text` gave for a chunk like this one, or `NULL`.
        "text" => Text {},
        /// What knitr's own hooks were made with.
        "hooks" => Hooks { made_with: Node },
        /// In place of `between`, if nothing has changed but the options of the chunk. Those follow.
        "calm" => Calm {},
        /// knitr starts to turn the outputs of the chunk that closed last into text.
        "begin_text" => BeginText {},
        /// `NULL`. There is no text if it must be made again each time.
        "end_text" => EndText { text: Option<Vec<u8>> },
        /// [`Receipt`]
        "step" => Step {},
        /// [`Receipt`], for what the running expression has done before it renders a document.
        "part" => Part {},
        /// [`Prospects`]
        "site" => Site(Site),
        /// [`Receipt`], for what the running step has done since its last report, if it has steps inside it. It
        /// `is_plain` if that was only control flow. The sites that were `skipped` ran without being steps.
        "stretch" => Stretch { is_plain: bool, skipped: Vec<String> },
        /// [`Start`], or else [`Reused`], for a step inside the running one.
        "inner" => Inner(Inner),
        /// [`Receipt`]
        "inner_end" => InnerEnd {},
        /// [`Conclusion`]. The hidden variables of the last inner step go.
        "conclude" => Conclude { is_sound: bool, names: Vec<String> },
        /// It was skipped, and turned out slow.
        "slow_site" => SlowSite { site: String },
        /// knitr starts on a document, which may be the last one in another format.
        "knit" => Knit {},
        /// `NULL`; or, if a template's environment outlives it, the variables that hold that.
        "leave" => Leave { is_held: bool },
        /// Whether it succeeded. The weaver wants a new R process for a script of its own.
        "guest" => Guest(Guest),
        /// Whether to run it. The weaver wants to run LaTeX or one of its tools.
        "program" => Program { words: Vec<String>, folder: PathBuf },
        /// Whether to ask for the same command again.
        "program_ended" => ProgramEnded { succeeded: bool },
        /// [`Receipt`], for what happened outside any expression.
        "between" => Between {},
        /// A [`Stored`] and its bytes for each value, then `NULL`.
        "fetch" => Fetch { name: String },
        /// R could not rebuild what it fetched.
        "need" => Need { name: String },
        /// `NULL`. Code that has read these variables needs real pointers.
        "pointers" => Pointers { names: Vec<String> },
        /// The key of the running step.
        "fork" => Fork {},
        /// `NULL`
        "draw" => Draw { device: Canvas },
        /// [`FigureFound`]
        "has_figure" => HasFigure { figure: Figure, drawn: bool },
        /// `NULL`. The figure's device is closed.
        "figure" => Figure { figure: Figure },
        /// The bytes that `keep_rows` gave for this chunk, or `NULL`.
        "rows" => Rows {},
        "keep_rows" => KeepRows { rows: Vec<u8> },
        /// The [`Edit`], once a build has taken the worker over.
        "turn" => Turn { code: Vec<String>, point: Point },
        /// `NULL`. `to` has the new names in a rename, or the command that runs in a folder.
        "access" => Access { access: FileAccess, paths: Vec<PathBuf>, to: Vec<PathBuf> },
        /// A [`Service`].
        "service" => Service(Node),
        "unparsed" => Unparsed { code: Vec<String>, message: String },
        /// An error has left the running expression.
        "abandon" => Abandon {},
        "fail" => Fail(Failure),
        "finish" => Finish(Farewell),
    }

    /// A step may be started; none may; none may, and no reused one may change a setting.
    words Pace { Run = "run", Peek = "peek", Early = "early", }

    heard Hello { temporary: PathBuf, libraries: Vec<PathBuf>, home: PathBuf, share: PathBuf, }

    /// `words` are the script and its arguments, and `environment` has a line for each variable.
    heard Guest { words: Vec<String>, folder: PathBuf, environment: Vec<PathBuf>, options: Vec<u8>, }

    said Assignment {
        flavour: String, needs: Vec<String>, latex: bool, formats: Vec<String>, arguments: Vec<String>,
        root: PathBuf, folder: PathBuf, source: PathBuf, draft: Option<PathBuf>, params: Reply,
        standby: bool, portable: bool, tmpdir: Option<PathBuf>,
        /// The store may have the texts of its chunks.
        has_texts: bool,
        /// For a guest: the options that the first R started with.
        options: Option<Vec<u8>>,
        /// See `known::for_runtime`.
        known: Reply,
    }

    heard Opening {
        kind: ChunkKind, label: String,
        /// Its lines; and its expressions, each with its text and the text of the functions in it.
        code: Node, exprs: Node, texts: Vec<String>, layouts: Vec<String>,
        /// The options that evaluation depends on, and those that control the cache.
        context: Node, policy: Option<CacheOptions>,
        /// What the weaver's device was opened with, if there is one.
        device: Option<Node>, device_file: Option<PathBuf>, reusable: bool, counts_drawing: bool,
        /// A hook has set the device up; a hook has drawn on it.
        hooked: bool, must_run: bool,
    }

    /// Each is part of its expressions' keys, and so must keep its word.
    words ChunkKind {
        Knitr = "knitr", Sweave = "sweave", Script = "script", Inline = "inline",
        /// Another language, in another process or in R's.
        Engine = "engine", Embedded = "embedded",
        /// A call to render a document, whose label is that document's path.
        Render = "render",
        /// rmarkdown's call of `knit`, whose label has a line each for the paths of its input and its output.
        Knit = "knit",
    }

    /// Options that R could not read come as a `problem` alone.
    heard CacheOptions {
        never: Omissible<bool>, always: Omissible<bool>, extra: Omissible<Node>, skip: Omissible<Vec<String>>,
        tags: Omissible<Vec<String>>, max_age: Omissible<Vec<String>>, problem: Omissible<Option<String>>,
        /// The document, and not the chunk, has turned the cache off.
        off_by_default: Omissible<bool>,
    }

    said Start { run: Run, }

    said Run {
        /// It needs no comparison of the settings.
        inert: bool,
        /// The names that it visibly assigns, and the packages' data sets that it names.
        targets: Vec<String>, data: Vec<String>,
        /// It may change its arguments in place. One that `is_known` did not last time.
        look_again: bool, is_known: bool,
        dynamic: bool,
        /// It may have steps inside it; among them its own statements, the elements of maps, and those of files.
        descends: bool, statements: bool, maps: bool, sources: bool,
        /// The lists of which it seems to use only some entries.
        parted: Vec<String>,
    }

    /// A place inside an expression at which a step may begin. `context` has the handlers around it, and `target` is
    /// the variable that its value goes into.
    heard Site {
        code: Node, mode: Mode, context: Node, target: String, text: String, file: Option<PathBuf>, line: usize,
        /// The variables that a call of `cache()` does not depend on.
        skip: Vec<String>,
    }

    /// It is in the `turn` of a loop `of` so many; either is 0 if there is none, or that is not known. The rest are the
    /// arguments of `cache()`.
    heard Inner { site: String, turn: usize, of: usize, tags: Vec<String>, max_age: Vec<f64>, }

    /// What is wanted of a site's code: its effects alone; its value; also whether that is shown; the value of a
    /// function for one element; or that of a call of `cache()`. Each is part of keys, and so must keep its word.
    words Mode { Dropped = "dropped", Value = "value", Shown = "shown", Element = "element", Call = "call", }

    /// `wanted` are the variables that its steps are likely to read.
    said Prospects {
        id: String, is_slow: bool, wanted: Vec<String>,
        /// For a call of `cache()`: it can be no step; the store has entries for its code that were made as no steps.
        is_refused: bool, has_entries: bool,
    }

    /// The cells that have gone; what the step read; whether it may have changed hidden state; and whether the engine
    /// has its value for a variable that is set to it.
    said Conclusion { discard: Vec<String>, reads: Vec<String>, is_sticky: bool, has_value: bool, made: String, }

    /// A line of a `file`, or else one after the first of the expression.
    heard Spot { file: Option<PathBuf>, line: usize, text: String, }

    /// What R must do for some reused expressions in a row.
    said Reused {
        outputs: Reply, unload: Vec<String>, locals: Vec<String>, discard: Vec<String>, entries: Vec<String>,
        load: Vec<String>, attach: Vec<String>, settings: Reply, absent: Option<Absent>,
        /// As for `text`, if that is plain already.
        text: Option<Vec<u8>>,
    }

    /// Packages that are not to be loaded, each with what it has `brought`; the S3 methods to set traps for, each with
    /// its package and that of its table; and an [`Exports`] for each that is to seem attached.
    said Absent {
        packages: Vec<String>, brought: Reply, methods: Vec<String>, owners: Vec<String>, homes: Vec<String>,
        attached: Reply,
    }

    said Exports { path: PathBuf, names: Vec<String>, }

    words Item {
        Variable = "variable", Cell = "cell", Native = "native", Table = "table", Output = "output",
        /// It is the value of the last inner step; it has changed, and its value will come later.
        Result = "result", Deferred = "deferred",
        /// It was looked at again, and may be unchanged.
        Recheck = "recheck",
        /// A promise, an active binding, or part of a package's state that is not worth saving.
        Unstored = "unstored",
        /// An entry that cannot be put back by itself; one that was empty before.
        FixedEntry = "fixed_entry", FirstEntry = "first_entry",
        /// A setting; one that is again as the document found it; one of knitr's tables.
        Setting = "setting", FirstSetting = "first_setting", Context = "context",
        /// In place of a value, [`Suspects`]. R gets [`Probing`], sends the probes, and asks for the verdict.
        Suspects = "suspects", Probe = "probe", LateProbe = "late_probe", Verdict = "verdict",
    }

    /// The variables that compiled code was given, and those put off earlier that R cannot hold any longer.
    heard Suspects { read: Vec<String>, due: Vec<String>, }

    said Probing { late: Vec<String>, now: Vec<String>, later: Vec<String>, }

    #[derive(Default)]
    heard Summary {
        flags: Vec<Flag>,
        /// Variables that were read or removed, and the cells that something other than a variable holds too.
        reads: Vec<String>, gone: Vec<String>, pinned: Vec<String>,
        /// Those that were sent and belong to a template's environment, and whether there is one.
        locals: Vec<String>, in_scope: bool,
        /// Variables that share all or some of their memory with others, and those whose pointers are not saved.
        aliases: Vec<String>, partial_aliases: Vec<String>, hollow: Vec<String>,
        /// Native cells that no use changes, each with the package whose functions might.
        constants: Vec<String>, constant_for: Vec<String>,
        /// What was asked for: environment variables, knitr's options, and R's options.
        environment: Vec<String>, context: Vec<String>, options: Vec<String>,
        /// The folders that were listed, each with its pattern.
        listed: Vec<PathBuf>, patterns: Vec<String>,
        /// Names that were looked up as strings; those made from strings, and which of them are data; parsed code.
        asked: Vec<String>, computed: Vec<String>, computed_data: Vec<String>, parsed: Node,
        /// The classes of the values that were shown.
        classes: Vec<String>,
        /// The seconds spent loading packages, those that were asked for, and all that are new.
        loading: f64, requested: Vec<String>, namespaces: Vec<Loaded>,
        /// The environment variables that packages read as they loaded, each with its package.
        loading_packages: Vec<String>, loading_variables: Vec<String>,
        /// Each a package, a space, and an option that it read as it loaded or a method that it registered.
        loading_options: Vec<String>, registered: Vec<String>,
        /// For each method of the new namespaces: its package, that of a table that has it, and its name.
        methods: Vec<String>,
        /// The packages whose state others have changed by loading.
        touched: Vec<String>,
        /// The search path, if it changed.
        search: Option<Vec<SearchEntry>>, libraries: Vec<PathBuf>, folder: Option<PathBuf>,
        /// The code of the chunk that the weaver is at.
        code: Vec<String>,
        /// The devices that were used, and whether one of the author's is open.
        devices: Vec<Canvas>, own_device: bool,
        /// The generator's kind and position, and how many diversions of the output the author has open.
        seed: Vec<f64>, sinks: f64,
    }

    words Flag {
        AskedGenerator = "asked_generator", ReadGeneratorKind = "read_generator_kind",
        Seeded = "seeded", SeededFirst = "seeded_first",
        CaughtError = "caught_error", Error = "error", Engine = "engine", MustRun = "must_run",
        ChangedR = "changed_r", Classes = "classes", Registering = "registering", Unloaded = "unloaded",
        Graphical = "graphical", CountsDrawing = "counts_drawing", HookDrew = "hook_drew", HookSetUp = "hook_set_up",
        Forked = "forked", HasWorkers = "has_workers",
        InPlace = "in_place", LookAgain = "look_again", UsedPointers = "used_pointers",
        ListsNames = "lists_names", Removed = "removed",
        OptionReadClock = "option_read_clock", OptionReadTimes = "option_read_times",
        ReadArguments = "read_arguments", ChangedTables = "changed_tables",
        DrewByDefault = "drew_by_default", AddedToPage = "added_to_page", DrewWithGrid = "drew_with_grid",
    }

    /// A namespace, with its S3 methods and data sets. One that `hides_options` could read the list of all unseen.
    #[derive(Clone, Default, Serialize, Deserialize)]
    heard Loaded {
        name: String, path: PathBuf, generics: Vec<String>, classes: Vec<String>, data: Vec<String>,
        hides_options: bool,
        /// Whether it defines S4 classes or methods, and the packages of those methods' generics.
        has_s4: bool, extends: Vec<String>,
        /// What it has added to the settings, in R's terms, if it may be left absent.
        brought: Option<Vec<u8>>,
    }

    /// One that comes without its names keeps those it had.
    heard SearchEntry { name: String, names: Option<Vec<String>>, }

    /// The cells that nothing holds any more, and those of which R can tell a change from their bindings.
    said Receipt { discard: Vec<String>, settled: Vec<String>, }

    said Stored { name: String, refs: Vec<String>, unseeded: bool, }

    /// The weaver's device, or one that the author opened.
    words Canvas { Chunk = "chunk", Own = "own", }

    /// Copy number `copy` of plot number `plot` of the expression `step`, which counts from 1.
    heard Figure { step: usize, plot: usize, copy: usize, path: Option<PathBuf>, }

    said FigureFound { found: bool, reusable: bool, }

    /// The weave is before the text that leads up to a chunk, at that chunk, or at its end.
    words Point { Ahead = "ahead", Chunk = "chunk", End = "end", }

    /// A [`Patched`] for each edited chunk, or else the document's new `text` and its `old` one.
    said Edit { chunks: Reply, text: Option<Vec<u8>>, old: Vec<u8>, }

    said Patched { old: Vec<String>, new: Vec<String>, }

    /// What the portable tracer sees.
    words FileAccess {
        Read = "read", Probe = "probe", List = "list", Write = "write", Update = "update", Folder = "folder",
        Remove = "remove", Rename = "rename", Run = "run",
        /// It may be read or written; compiled code will write it; it is made ready for use.
        Open = "open", Unseen = "unseen", Expand = "expand",
    }

    /// What a forked worker says in a line of its own, if that is no [`FileAccess`]. It adds to the [`Summary`].
    words ForkTopic {
        Fetch = "fetch", Reads = "reads", Environment = "environment", Context = "context", Options = "options",
        Asked = "asked", Computed = "computed", Classes = "classes",
    }

    heard Failure { message: String, call: String, package: Option<String>, pandoc: bool, place: Option<Spot>, }

    heard Farewell { splicing: Splices, outputs: Vec<PathBuf>, format: String, }

    words Splices { Any = "any", SameLines = "same_lines", None = "none", }

    /// What our R package asks, in a build or at the console. The copy that is installed may be of an earlier release.
    #[allow(dead_code)]
    choice Service by "verb" {
        "begin" => Begin { folder: PathBuf, temporary: PathBuf },
        "expire" => Expire { folder: PathBuf, temporary: PathBuf, time: f64 },
        "find" => Find(Find),
        "keep" => Keep(Node),
        "scope" => Scope(Scope),
        "object" => Object(Object),
        "install" => Install { r: PathBuf, library: PathBuf },
    }

    heard Find {
        folder: PathBuf, temporary: PathBuf, inputs: PathBuf, entry: PathBuf, have: String, max_age: Vec<f64>,
        tags: Vec<String>, generator: Node, unseeded: bool, seeded: bool,
    }

    /// A call of `cache()` that ends without a result sends none of these.
    #[allow(dead_code)]
    heard Keep {
        folder: PathBuf, temporary: PathBuf, entry: PathBuf, digest: String, generator: Node, unseeded: bool,
        drew: bool, code: String, seconds: f64, tags: Vec<String>, accesses: Vec<String>, paths: Vec<PathBuf>,
        units: Vec<String>, variables: Vec<String>, reads_times: bool,
    }

    #[allow(dead_code)]
    heard Scope {
        folder: PathBuf, temporary: PathBuf, document: PathBuf,
        name: Omissible<Option<String>>, at: Omissible<Option<String>>, after: Omissible<bool>,
    }

    #[allow(dead_code)]
    heard Object { folder: PathBuf, temporary: PathBuf, object: Vec<u8>, file: PathBuf, }
}

impl Canvas {
    /// The hidden variable that stands for it.
    pub fn variable(self) -> &'static str {
        if self == Self::Own { OWN_DEVICE } else { CHUNK_DEVICE }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::language::rds::{Input, read_message};

    fn hear<T: FromR>(fields: &[(&str, &str)]) -> Result<T, String> {
        let bytes = Reply::named(fields.iter().map(|(name, text)| (*name, Reply::string(text)))).to_bytes();
        // R writes version 3, whose header names an encoding.
        let header = [3, 0, 0, 0].map(i32::to_ne_bytes).concat();
        let node = read_message(&mut Input::new(&[b"B\n", &header[..], &bytes[14..]].concat()[..])).unwrap();
        T::from_r(&node).map_err(|error| error.to_string())
    }

    #[test]
    fn a_message_is_read_into_its_type() {
        assert!(matches!(hear(&[("op", "fetch"), ("name", "fit")]), Ok(Request::Fetch { name }) if name == "fit"));
    }

    #[test]
    fn a_misspelt_name_is_an_error_that_names_it() {
        let cases: [(&[_], _); 4] = [
            (&[("op", "fetc")], "R sent the unknown Request `fetc`"),
            (&[("op", "fetch")], "R sent no field `name` in Fetch"),
            (&[("op", "fetch"), ("name", "a"), ("nmae", "a")], "R sent the unknown field `nmae` in Fetch"),
            (&[("op", "draw"), ("device", "onw")], "R sent the unknown Canvas `onw`"),
        ];
        for (fields, expected) in cases {
            assert_eq!(hear::<Request>(fields).err().as_deref(), Some(expected));
        }
    }

    #[test]
    fn cache_options_may_be_a_problem_alone() {
        let options: CacheOptions = hear(&[("problem", "cannot read")]).unwrap();
        assert_eq!(options.problem.0.as_deref(), Some("cannot read"));
    }
}
