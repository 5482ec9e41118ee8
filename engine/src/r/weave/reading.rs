//! Reads a report from R. Its values go to the store as they come.

use std::io::{self, Write};
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use orchestrate_store::{Digest, Fingerprint, ObjectWriter};

use super::fetch::steady_fingerprint;
use super::probes::{Probes, digests};
use super::{Flow, Job};
use crate::language::{FromR, Mentions, Shape, rds};
use crate::model::protocol::{Item, Summary, Suspects};
use crate::model::{SLOW, Setting, VALUE, Value, is_given, is_hidden, is_native, policy};
use crate::r::interpreter::Interpreter;
use crate::reuse::record::parts;
use crate::reuse::{Report, Sent, Variables, inside};

pub(super) struct Reading<'a> {
    pub job: &'a Job<'a>,
    pub r: &'a mut Interpreter,
    pub variables: &'a Variables,
    /// The value of the last step inside the running one.
    pub last: Option<&'a Value>,
    pub probes: &'a mut Probes,
    /// How long the step took, if the report is of one, and how long the weave has so far.
    pub seconds: Option<f64>,
    pub elapsed: f64,
    /// No look for changes in place may be put off. A slow result is stored at once, and so must be beyond doubt.
    pub is_urgent: bool,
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

impl Reading<'_> {
    /// `None` if a look that was put off has shown a change.
    pub fn read(mut self) -> Flow<Option<Report>> {
        let (mut report, mut has_changed_in_place) = (Report::default(), false);
        while let [kind, name] = rds::read_message(&mut self.r.pipes.requests)?.strings().as_slice() {
            match kind.parse()? {
                Item::Suspects => {
                    let suspects = Suspects::from_r(&rds::read_message(&mut self.r.pipes.requests)?)?;
                    let chosen =
                        self.probes.choose(suspects, self.variables, self.r.temporary(), self.elapsed, self.is_urgent);
                    self.r.pipes.say(chosen)?;
                }
                Item::Probe => has_changed_in_place |= !is_as_before(self.variables, name, self.read_digest()?),
                Item::LateProbe => {
                    let digest = self.read_digest()?;
                    if !self.probes.confirm(name, digest, &self.job.disk.store)? {
                        return Ok(None);
                    }
                }
                Item::Verdict => self.r.pipes.say(has_changed_in_place)?,
                kind @ (Item::Result | Item::Deferred) => {
                    // Its value and its references are empty.
                    (0..2).try_for_each(|_| rds::read_message(&mut self.r.pipes.requests).map(drop))?;
                    let value = self.last.filter(|_| kind == Item::Result).cloned().unwrap_or_else(unknown_value);
                    report.values.push(Sent { name: name.clone(), value, ..Sent::default() });
                }
                kind => self.read_item(kind, name, &mut report)?,
            }
        }
        let summary = Summary::from_r(&rds::read_message(&mut self.r.pipes.requests)?)?;
        // Most large results share some memory with their data, and running them for that alone would cost too much.
        let is_quick = self.seconds.is_some_and(|seconds| seconds < SLOW);
        for Sent { name, value, .. } in &mut report.values {
            value.is_alias |= summary.aliases.contains(name) || (is_quick && summary.partial_aliases.contains(name));
            value.is_local = summary.locals.contains(name);
            value.is_hollow |= summary.hollow.contains(name);
        }
        Ok(Some(Report { scripts: summary.parsed.items().map(Mentions::of).collect(), summary, ..report }))
    }

    fn read_digest(&mut self) -> Flow<Fingerprint> {
        let since = Instant::now();
        let (node, _) = rds::read_value(&mut self.r.pipes.requests, &mut io::sink(), &self.r.landmarks, false)?;
        rds::read_message(&mut self.r.pipes.requests)?;
        self.probes.seconds += since.elapsed().as_secs_f64();
        Ok(node.digest)
    }

    fn read_item(&mut self, kind: Item, name: &str, report: &mut Report) -> Flow<()> {
        let requests = &mut self.r.pipes.requests;
        if kind == Item::Context {
            let (table, _) = rds::read_value(requests, &mut io::sink(), &self.r.landmarks, true)?;
            report.tables.push((name.to_owned(), table));
            return Ok(rds::read_message(requests).map(drop)?);
        }
        let deadline = self.seconds.filter(|_| matches!(kind, Item::Variable | Item::FirstEntry)).map(|seconds| {
            // How long storing a large value may take before it is cheaper to compute it again.
            Instant::now() + Duration::from_secs_f64(if seconds < SLOW { seconds.max(0.05) } else { 4.0 * seconds })
        });
        // What an inner step is given is only ever compared.
        let writer = (!is_given(name)).then(|| self.job.disk.store.writer());
        let mut writer = Impatient { writer, deadline, written: 0 };
        let (node, mut contents) = rds::read_value(requests, &mut writer, &self.r.landmarks, false)?;
        let refs = rds::read_message(requests)?.strings();
        if matches!(kind, Item::Setting | Item::FirstSetting) {
            let restorable = !contents.has_pointer && !name.starts_with("attached:") && !name.starts_with("hook:");
            let object = writer.writer.filter(|_| restorable).map(ObjectWriter::finish).transpose()?;
            let moving = object.filter(|_| contents.names_temporary).map(|object| self.job.disk.store.get(object));
            let steady = moving.transpose()?.flatten().map(|bytes| steady_fingerprint(bytes, self.r.temporary()));
            let fingerprint =
                if kind == Item::FirstSetting { Fingerprint::ABSENT } else { steady.unwrap_or(node.digest) };
            let setting = Setting { name: name.to_owned(), fingerprint, object, has_function: contents.has_function };
            report.settings.push((setting, contents));
            return Ok(());
        }
        let is_transient = matches!(kind, Item::Unstored | Item::Native) || refs.iter().any(|cell| is_native(cell));
        let is_settled = name.starts_with("<cell ") && contents.size > 1 << 20 && !contents.has_promise;
        report.settled.retain(|earlier| earlier != name);
        report.settled.extend(is_settled.then(|| name.to_owned()));
        // A cell that grew while it was being sent is sent again.
        report.values.retain(|sent| sent.name != name);
        if kind == Item::Recheck {
            report.rechecked.push(name.to_owned());
            if is_as_before(self.variables, name, node.digest) {
                return Ok(());
            }
        }
        report.costly.extend((writer.writer.is_none() && !is_given(name)).then(|| name.to_owned()));
        let digest = if node.is_null() { Fingerprint::of("NULL") } else { node.digest };
        let is_kept = !is_transient && !matches!(kind, Item::Table | Item::FixedEntry);
        let is_unstored = kind == Item::Unstored;
        let is_lazy = is_unstored && !is_hidden(name);
        let value = Value {
            fingerprint: if is_transient { Fingerprint::ABSENT } else { digest },
            object: writer.writer.filter(|_| is_kept).map(ObjectWriter::finish).transpose()?,
            size: contents.size,
            content: node.digest,
            refs,
            mentions: std::mem::take(&mut contents.mentions),
            classes: std::mem::take(&mut contents.classes),
            packages: std::mem::take(&mut contents.packages),
            is_function: matches!(node.shape, Shape::Function) || is_lazy,
            has_function: contents.has_function,
            has_s4: contents.has_s4 || is_lazy,
            temporary: contents.names_temporary.then(|| self.r.temporary().to_vec()),
            parts: parts::of(&mut contents).filter(|_| !is_transient && (!is_hidden(name) || name == VALUE)),
            ..Value::default()
        };
        let sent = Sent {
            name: name.to_owned(),
            value,
            contents,
            is_unstored,
            is_first: kind == Item::FirstEntry,
            is_complete: false,
        };
        match kind {
            Item::Output => report.output = Some(sent),
            _ => report.values.push(sent),
        }
        Ok(())
    }
}

/// Unlike any other, so that nothing that was made from it counts as the same as before.
fn unknown_value() -> Value {
    static COUNT: AtomicU64 = AtomicU64::new(0);
    let unique =
        Digest::new("deferred").text(policy::now().to_ne_bytes()).number(COUNT.fetch_add(1, Ordering::Relaxed));
    Value { content: inside::deferred(), ..Value::transient(unique.finish()) }
}

fn is_as_before(variables: &Variables, name: &str, digest: Fingerprint) -> bool {
    variables.value(name).is_some_and(|value| digests(value).contains(&digest))
}
