//! Reads R's report of what an expression did, or of what happened outside any. Values go to the store as they come.

use std::collections::BTreeSet;
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::time::{Duration, Instant};

use orchestrate_store::{Digest, Fingerprint, ObjectWriter};

use super::Flow;
use super::session::{Running, Session};
use crate::language::rds::{self, Contents, Node, Reply, Shape};
use crate::language::{Mentions, known};
use crate::model::diagnostic::Diagnostic;
use crate::model::trace::{SLOW, Setting, Value};
use crate::model::variable::{Entry, SEED, is_hidden, is_native};
use crate::reuse::mirror::unseeded;

#[derive(Default)]
pub(super) struct Report {
    /// Variables and cells that were set or changed.
    pub values: Vec<Sent>,
    /// Those that R looked at again, changed or not.
    pub rechecked: Vec<String>,
    pub settings: Vec<(Setting, Contents)>,
    /// The code that it parsed for the author, as `source` does.
    pub scripts: Vec<Mentions>,
    /// Large cells with no promise in them: R can tell a change to one from its bindings, without sending it.
    pub settled: Vec<String>,
    /// Some variable that R looked at again is not as it was.
    has_changed_in_place: bool,
    pub output: Option<Sent>,
    /// knitr's tables that changed.
    pub tables: Vec<(String, Node)>,
    pub flags: BTreeSet<String>,
    /// How long storing a large value may take before it is cheaper to compute it again.
    patience: Option<Duration>,
    /// The values for which that was so.
    costly: Vec<String>,
    /// The rest: see `summarise` in `r/R/steps.R`.
    pub summary: Node,
}

pub(super) struct Sent {
    pub name: String,
    /// Its fingerprint is absent if it is transient, and is then taken from how it was made.
    pub value: Value,
    pub contents: Contents,
    /// R did not try to send it: it is a promise, an active binding, or part of a package's state.
    pub is_unstored: bool,
    /// It is an entry of a package's state that was empty before.
    is_first: bool,
}

/// Stores a value, unless it turns out large and the deadline passes.
struct Impatient<'a> {
    writer: Option<ObjectWriter<'a>>,
    deadline: Option<Instant>,
    written: usize,
}

impl Write for Impatient<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        const LARGE: usize = 32 << 20;
        self.written += bytes.len();
        if self.written > LARGE && self.deadline.is_some_and(|deadline| Instant::now() > deadline) {
            self.writer = None;
        }
        self.writer.as_mut().map_or(Ok(()), |writer| writer.write_all(bytes)).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.as_mut().map_or(Ok(()), Write::flush)
    }
}

impl Report {
    pub fn flag(&self, flag: &str) -> bool {
        self.flags.contains(flag)
    }

    pub fn list(&self, field: &str) -> Vec<String> {
        self.summary.get(field).strings()
    }

    /// The names that a package brought, if the expression attached it.
    pub fn exports_of(&self, package: &str) -> Vec<String> {
        let mut entries = self.summary.get("search").items();
        entries
            .find(|entry| entry.get("name").string().strip_prefix("package:") == Some(package))
            .map(|entry| entry.get("names").strings())
            .unwrap_or_default()
    }

    pub fn sent(&self) -> impl Iterator<Item = &Sent> {
        self.values.iter().chain(&self.output)
    }
}

impl Sent {
    /// Fills in what depends on how the value was made. `origin` stands for the expression and its reads, and
    /// `source` for the text of the functions that it had to do with.
    pub fn complete(&self, origin: Fingerprint, source: Fingerprint) -> Value {
        let mut value = self.value.clone();
        if value.fingerprint == Fingerprint::ABSENT {
            value.fingerprint = Digest::new("transient").part(origin).text(&self.name).finish();
        }
        value.source = if self.contents.has_source {
            Digest::new("source").parts([value.fingerprint, source]).finish()
        } else {
            value.fingerprint
        };
        value
    }
}

impl Session<'_> {
    /// `seconds` is how long the expression took, if the report is of one.
    pub(super) fn read_report(&mut self, seconds: Option<f64>) -> Flow<Report> {
        let patience = seconds
            .map(|seconds| Duration::from_secs_f64(if seconds < SLOW { seconds.max(0.05) } else { 4.0 * seconds }));
        let mut report = Report { patience, ..Report::default() };
        loop {
            let header = rds::read_message(&mut self.r.pipes.requests)?.strings();
            let [kind, name] = header.as_slice() else { break };
            match kind.as_str() {
                "suspects" => self.answer_suspects(seconds)?,
                "late_probe" => self.read_late_probe(name)?,
                "probe" => report.has_changed_in_place |= self.read_probe(name)?,
                "verdict" => self.r.pipes.reply(&Reply::Logical(report.has_changed_in_place))?,
                _ => self.read_item(kind, name, &mut report)?,
            }
        }
        report.summary = rds::read_message(&mut self.r.pipes.requests)?;
        report.flags = report.list("flags").into_iter().collect();
        let mut aliases = report.list("aliases");
        // Most large results share some memory with their data, and running them for that alone would cost too much.
        aliases.extend(report.list("partial_aliases").into_iter().filter(|_| seconds.is_some_and(|time| time < SLOW)));
        let hollow = report.list("hollow");
        for sent in &mut report.values {
            sent.value.is_alias = aliases.contains(&sent.name);
            sent.value.is_hollow = hollow.contains(&sent.name);
        }
        report.scripts = report.summary.get("parsed").items().map(Mentions::of).collect();
        Ok(report)
    }

    fn read_item(&mut self, kind: &str, name: &str, report: &mut Report) -> Flow<()> {
        let requests = &mut self.r.pipes.requests;
        if kind == "context" {
            report.tables.push((name.to_owned(), rds::read_value(requests, &mut io::sink(), &self.landmarks, true)?.0));
            return Ok(rds::read_message(requests).map(drop)?);
        }
        let deadline = report
            .patience
            .filter(|_| matches!(kind, "variable" | "first_entry"))
            .map(|patience| Instant::now() + patience);
        let mut writer = Impatient { writer: Some(self.job.disk.store.writer()), deadline, written: 0 };
        let (node, mut contents) = rds::read_value(requests, &mut writer, &self.landmarks, false)?;
        let refs = rds::read_message(requests)?.strings();
        if kind.ends_with("setting") {
            let restorable = !contents.has_pointer && !name.starts_with("attached:") && !name.starts_with("hook:");
            let fingerprint = if kind == "first_setting" { Fingerprint::ABSENT } else { node.digest };
            let object = writer.writer.filter(|_| restorable).map(ObjectWriter::finish).transpose()?;
            report.settings.push((
                Setting { name: name.to_owned(), fingerprint, object, has_function: contents.has_function },
                contents,
            ));
            return Ok(());
        }
        let is_transient = matches!(kind, "unstored" | "native") || refs.iter().any(|cell| is_native(cell));
        let is_settled = name.starts_with("<cell ") && contents.size > 1 << 20 && !contents.has_promise;
        report.settled.retain(|earlier| earlier != name);
        report.settled.extend(is_settled.then(|| name.to_owned()));
        // A cell that grew while it was being sent is sent again.
        report.values.retain(|sent| sent.name != name);
        if kind == "recheck" {
            report.rechecked.push(name.to_owned());
            if self.is_as_before(name, node.digest) {
                return Ok(());
            }
        }
        report.costly.extend(writer.writer.is_none().then(|| name.to_owned()));
        let value = Value {
            fingerprint: if is_transient {
                Fingerprint::ABSENT
            } else if node.is_null() {
                Fingerprint::of("NULL")
            } else {
                node.digest
            },
            object: writer
                .writer
                .filter(|_| !is_transient && !matches!(kind, "table" | "fixed_entry"))
                .map(ObjectWriter::finish)
                .transpose()?,
            size: contents.size,
            content: node.digest,
            refs,
            mentions: std::mem::take(&mut contents.mentions),
            classes: std::mem::take(&mut contents.classes),
            packages: std::mem::take(&mut contents.packages),
            is_function: matches!(node.shape, Shape::Function) || (kind == "unstored" && !is_hidden(name)),
            has_function: contents.has_function,
            has_s4: contents.has_s4 || (kind == "unstored" && !is_hidden(name)),
            temporary: contents.names_temporary.then(|| self.temporary.as_os_str().as_bytes().to_vec()),
            ..Value::default()
        };
        let sent = Sent {
            name: name.to_owned(),
            value,
            contents,
            is_unstored: kind == "unstored",
            is_first: kind == "first_entry",
        };
        if kind == "output" {
            report.output = Some(sent)
        } else {
            report.values.push(sent)
        }
        Ok(())
    }

    pub(super) fn warn_of_costly_values(&self, running: &Running, report: &Report, seconds: f64) {
        for sent in report.values.iter().filter(|sent| report.costly.contains(&sent.name) && !is_hidden(&sent.name)) {
            let (place, megabytes) = (&running.step.place, sent.value.size / 1_000_000);
            let warning = Diagnostic::new(format!(
                "`{}` ({megabytes} MB) costs more to store than to compute ({seconds:.2} s)",
                sent.name
            ))
            .at(&place.file, place.line, &running.step.text)
            .note("it is not stored, and is computed again when code that must run reads it");
            self.job.caller.notice(Some(self.job.unit), warning);
        }
    }

    /// Settles the fingerprint of a new state of the generator. Returns whether numbers were drawn with no seed.
    pub(super) fn settle_generator(&self, report: &mut Report, names_seed: bool) -> bool {
        let was_seeded = self.mirror.variables.generator().1;
        let seeded = was_seeded || names_seed || report.flag("seeded");
        let state = report.summary.get("seed").numbers().to_vec();
        let (Some(seed), [kind, position]) =
            (report.values.iter_mut().find(|sent| sent.name == SEED), state.as_slice())
        else {
            return false;
        };
        seed.value.generator = Some((*kind as i32, seeded));
        if !seeded {
            seed.value.fingerprint = unseeded(*kind as i32);
        }
        // Compiled code often starts the generator and draws nothing, which leaves the position at its end.
        !seeded && *position != 624.0
    }

    /// Brings the packages and knitr's tables up to date. Returns the namespaces that are new.
    pub(super) fn take_namespaces(&mut self, report: &mut Report) -> Vec<String> {
        self.set_libraries(report.summary.get("libraries").paths());
        let names: Vec<String> = report
            .summary
            .get("namespaces")
            .items()
            .map(|described| self.mirror.packages.add_namespace(described))
            .collect();
        self.job.ledger.lock().packages.extend(names.iter().cloned());
        for (package, method) in report.list("registered").iter().filter_map(|pair| pair.split_once(' ')) {
            self.mirror.packages.add_method(package, method);
        }
        names.iter().for_each(|name| _ = self.identities.remove(name));
        // Such an entry may only say that compiled code has been set going, which it would not be in another process.
        for sent in report.values.iter_mut().filter(|sent| sent.is_first) {
            let is_compiled = |entry: Entry| {
                !entry.is_method() && self.mirror.packages.is_compiled(entry.package) && !known::is_plain(entry.package)
            };
            sent.value.object.take_if(|_| Entry::of(&sent.name).is_some_and(is_compiled));
        }
        names
    }

    /// What changes only once the expression's own reads are settled.
    pub(super) fn take_surroundings(&mut self, report: &Report) {
        self.note_variables_of_loading(report);
        self.note_options_of_loading(report);
        self.lenders
            .extend(report.settings.iter().map(|(setting, held)| (setting.name.clone(), held.packages.clone())));
        let search = report.summary.get("search");
        if !search.is_null() {
            self.mirror.packages.set_search_path(search);
        }
        report.tables.iter().for_each(|(table, entries)| self.mirror.context.replace(table, entries));
        self.folder = report.summary.get("folder").path().unwrap_or_else(|| self.folder.clone());
        self.mirror.variables.pinned.extend(report.list("pinned"));
        let sinks = report.summary.get("sinks").number();
        let fingerprint = if sinks == 0.0 { Fingerprint::ABSENT } else { Fingerprint::of(sinks.to_string()) };
        self.mirror.change_setting(&Setting { name: SINK.into(), fingerprint, object: None, has_function: false });
    }
}

/// Is set while the author's code has diverted the output.
pub(super) const SINK: &str = "process:sink";
