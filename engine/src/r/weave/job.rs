//! The two ends of a session: telling R its job, and gathering what came of it.

use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use orchestrate_store::{Digest, Fingerprint};

use super::session::{Session, out_of_turn, working_folder};
use super::{Flow, Splicing, Woven};
use crate::disk::{Scrutiny, env_vars};
use crate::language::rds::{Landmarks, Node, Reply};
use crate::model::file::FileName;
use crate::model::subject::Subject;
use crate::source::document::Format;
use crate::source::unit::Flavour;

impl Session<'_> {
    pub(super) fn draft(&self) -> Option<PathBuf> {
        let name = self.job.source.path().with_extension(self.job.flavour.woven_extension()?);
        Some(self.r.file("drafts").join(name.file_name()?))
    }

    /// R has started and read its profile. It learns its job.
    pub(super) fn greet(&mut self, hello: &Node) -> Flow<()> {
        let (job, disk) = (self.job, self.job.disk);
        self.temporary = hello.get("temporary").path().unwrap_or_default();
        self.share = hello.get("share").path().unwrap_or_default();
        self.landmarks = Landmarks::new(disk.root().as_os_str().as_bytes(), self.temporary.as_os_str().as_bytes());
        self.set_libraries(hello.get("libraries").paths());
        let startup = {
            let mut ledger = job.ledger.lock();
            ledger.regions.temporary = Some(self.temporary.clone());
            ledger.regions.private.extend(hello.get("home").path().filter(|home| !disk.root().starts_with(home)));
            ledger.packages.insert("base".into());
            if self.r.portable {
                self.guess_startup_files(&mut ledger)?;
            }
            ledger.end_frame(&Scrutiny::default())?
        };
        let is_profile = |name: &FileName| name.is_in_workspace() || name.is_hidden();
        let profiles =
            startup.reads.iter().filter(|read| matches!(&read.subject, Subject::File(name) if is_profile(name)));
        let zone = std::env::var_os("TZ").is_none().then(|| disk.content(Path::new("/etc/localtime")));
        self.mirror.session = Digest::new(&format!("{:?}", job.flavour))
            .parts([self.mirror.session, self.identity("base")])
            .parts(profiles.map(|read| read.fingerprint).filter(|content| *content != Fingerprint::ABSENT))
            .parts(env_vars::AFFECT_RESULTS.iter().map(|name| env_vars::fingerprint(name)).chain(zone))
            .finish();

        if self.r.portable {
            self.begin_portably()?;
        }
        let (flavour, needs): (_, &[&str]) = match job.flavour {
            Flavour::Sweave => ("sweave", &[]),
            Flavour::Knitr(_) => ("knitr", &["knitr"]),
            Flavour::Render => ("rmarkdown", &["rmarkdown"]),
            Flavour::Book => ("rmarkdown", &["bookdown"]),
            Flavour::Script => ("script", &[]),
        };
        std::fs::create_dir(self.r.file("drafts"))?;
        let source = if job.flavour == Flavour::Script {
            job.source.path()
        } else {
            job.source.path().file_name().map_or(Path::new(""), Path::new)
        };
        let parameters = job.parameters.iter().map(|(name, value)| (name.as_str(), Reply::string(value)));
        Ok(self.r.pipes.reply(&Reply::named([
            ("flavour", Reply::string(flavour)),
            ("needs", Reply::strings(needs)),
            ("latex", Reply::Logical(job.flavour == Flavour::Knitr(Format::Rnw))),
            ("book", Reply::Logical(job.flavour == Flavour::Book)),
            ("root", Reply::path(disk.root())),
            ("folder", Reply::path(&working_folder(job))),
            ("source", Reply::path(source)),
            ("draft", self.draft().map_or(Reply::Null, |draft| Reply::path(&draft))),
            ("params", Reply::named(parameters)),
            ("standby", Reply::Logical(self.gate.is_some())),
            ("portable", Reply::Logical(self.r.portable)),
            ("tmpdir", std::env::var_os("TMPDIR").map_or(Reply::Null, |folder| Reply::path(Path::new(&folder)))),
        ]))?)
    }

    /// R is about to begin a chunk, or to finish, and has no build yet that it knows of.
    pub(super) fn answer_turn(&mut self, code: &[String], is_last: bool) -> Flow<()> {
        let (job, gate) = (self.job, self.gate.ok_or_else(out_of_turn)?);
        if is_last {
            job.ledger.lock().await_build()?;
        }
        gate.begin_chunk(code, &|| job.ledger.lock().position())?;
        let Some(patch) = gate.patch() else { return Ok(self.r.pipes.reply(&Reply::Null)?) };
        job.ledger.lock().replace_input(&job.source, Fingerprint::of(&patch.text));
        self.locator.replace_main(patch.text.clone());
        let chunks = patch
            .chunks
            .iter()
            .map(|(_, old, new)| Reply::named([("old", Reply::strings(old)), ("new", Reply::strings(new))]));
        Ok(self.r.pipes.reply(&Reply::List(chunks.collect()))?)
    }

    pub(super) fn finish(&mut self, message: &Node) -> Flow<Woven> {
        let (job, disk) = (self.job, self.job.disk);
        self.r.pipes.await_exit()?;
        let status = self.r.wait()?;
        if !status.success() {
            return Err(self.explain_exit(status).into());
        }
        self.note_own_device_closed();
        let mut principal: Vec<_> = message.get("outputs").paths().iter().map(|path| disk.name(path)).collect();
        let mut ledger = job.ledger.lock();
        if !self.r.was_fully_traced() {
            ledger.doubt(None);
        }
        ledger.writes_between = false;
        self.habits.eager = ledger.has_unclosed_files();
        self.locator.learn_sources(ledger.files_read());
        if self.r.portable {
            self.guess_weavers_files(&mut ledger, &principal)?;
        }
        ledger.end_frame(&Scrutiny::default())?;
        if let Some(draft) = self.draft().filter(|draft| draft.is_file()) {
            let name = FileName(job.source.path().with_file_name(draft.file_name().unwrap_or_default()));
            ledger.deliver(&draft, &disk.path(&name))?;
            principal.push(name);
        }
        job.disk.store.touch_traces(self.used.iter().copied())?;
        let splicing = match message.get("splicing").string().as_str() {
            "any" => Splicing::Any,
            "same_lines" => Splicing::SameLines,
            _ => Splicing::None,
        };
        let graph = std::mem::take(&mut self.outline).finish(self.history, &self.outdated_pins);
        self.report_unused_overrides(|key| graph.nodes.iter().any(|node| node.body.key == key));
        self.habits.always_probes = self.progress.always_probes || job.habits.always_probes;
        self.habits.counted.extend(&self.sharing.needed);
        self.habits.hindsight.conclude(|| self.locator.expressions());
        let variables = &self.mirror.variables;
        let with_objects = |name| {
            Digest::new("variable")
                .parts(variables.reach([name]).into_iter().map(|name| variables.fingerprint(name)))
                .finish()
        };
        Ok(Woven {
            expires: self.expires,
            variables: variables.global_names().map(|name| (name.to_owned(), with_objects(name))).collect(),
            principal,
            sources: self.locator.take_sources(&self.expression_files),
            splicing,
            changed_environment: self.mirror.settings.keys().any(|name| name.starts_with("variable:")),
            format: message.get("format").string(),
            libraries: self.mirror.packages.libraries.clone(),
            r_share: self.share.clone(),
            r_temporary: self.temporary.clone(),
            graph,
            habits: std::mem::take(&mut self.habits),
            tally: self.tally,
            seconds: self.seconds,
            marks: std::mem::take(&mut self.marks),
        })
    }
}
