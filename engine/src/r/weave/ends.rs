//! The two ends of an attempt: telling R its job, and gathering what came of it.

use std::fs;
use std::path::{Path, PathBuf};

use orchestrate_store::{Digest, Fingerprint};

use super::failure::explain_exit;
use super::session::Session;
use super::{Flow, INFO, Splicing, Woven, arrivals, portable};
use crate::disk::{Scrutiny, env_vars};
use crate::language::{Landmarks, Reply, known};
use crate::model::protocol::{Assignment, Farewell, Hello, Splices};
use crate::model::{ARGUMENTS, FileName, Subject};
use crate::reuse::Mirror;
use crate::source::{Flavour, Format};

impl Session<'_> {
    fn draft(&self) -> Option<PathBuf> {
        let name = self.job.source.path().with_extension(self.job.flavour.woven_extension()?);
        Some(self.r.file("drafts").join(name.file_name()?))
    }

    /// R has started and read its profile. It learns its job.
    pub(super) fn greet(&mut self, hello: Hello) -> Flow<()> {
        let (job, disk) = (self.job, self.job.disk);
        self.r.temporary.clone_from(&hello.temporary);
        self.r.landmarks = Landmarks::new(disk.root().as_os_str().as_encoded_bytes(), self.r.temporary());
        (self.surroundings.share, self.surroundings.temporary_length) = (hello.share, self.r.temporary().len());
        self.surroundings.set_libraries(&mut self.course.mirror.packages, &hello.libraries);
        if let Some(info) = job.hosted.and_then(|hosted| hosted.environment.info.as_ref()) {
            fs::write(hello.temporary.join(INFO), info)?;
        }
        let startup = {
            let mut ledger = job.ledger.lock();
            ledger.regions.temporary = Some(hello.temporary.clone());
            ledger.regions.private.extend(Some(hello.home).filter(|home| !disk.root().starts_with(home)));
            ledger.packages.insert("base".into());
            if self.r.portable {
                portable::guess_startup_files(job, &mut ledger)?;
            }
            ledger.end_frame(&Scrutiny::default())?
        };
        let is_profile = |name: &FileName| name.is_in_workspace() || name.is_hidden();
        let profiles =
            startup.reads.iter().filter(|read| matches!(&read.subject, Subject::File(name) if is_profile(name)));
        let zone = std::env::var_os("TZ").is_none().then(|| disk.content(Path::new("/etc/localtime")));
        let mirror = &mut self.course.mirror;
        mirror.session = Digest::new(&format!("{:?}", job.flavour))
            .parts([mirror.session, self.surroundings.identity("base", &mirror.packages)])
            .parts(profiles.map(|read| read.fingerprint).filter(|content| *content != Fingerprint::ABSENT))
            .parts(env_vars::AFFECT_RESULTS.iter().map(|name| env_vars::fingerprint(name)).chain(zone))
            // Version 0.1.0 gave no arguments, and did not see who asked for them.
            .parts(job.invocation.arguments.first().map(|_| Fingerprint::of("arguments")))
            .finish();
        job.hosted.inspect(|hosted| hosted.enter_environment(mirror));

        if self.r.portable {
            portable::begin(job, &self.surroundings.locator)?;
        }
        fs::create_dir(self.r.file("drafts"))?;
        let weaving = job.flavour.weaving();
        let (driver, source, arguments) = match self.guest.as_ref().and_then(|guest| guest.words.split_first()) {
            Some((script, arguments)) => ("guest", PathBuf::from(script), arguments),
            None => {
                let own = || relative(&disk.path(&job.source), &job.folder());
                let script = job.hosted.and_then(|hosted| hosted.driver.clone()).unwrap_or_else(own);
                (weaving.driver, script, &job.invocation.arguments[..])
            }
        };
        let command = Digest::new("command").text(source.as_os_str().as_encoded_bytes());
        self.course.mirror.remember(ARGUMENTS.into(), command.texts(arguments).finish());
        let assignment = Assignment {
            flavour: driver.to_owned(),
            needs: Vec::from_iter(
                weaving.packages.last().filter(|_| self.guest.is_none()).map(|name| (*name).to_owned()),
            ),
            latex: job.flavour == Flavour::Knitr(Format::Rnw),
            formats: job.invocation.formats.clone(),
            arguments: arguments.to_vec(),
            root: disk.root().to_owned(),
            folder: self.course.folder.clone(),
            source,
            draft: self.draft(),
            params: Reply::named(job.parameters.iter().map(|(name, value)| (name.as_str(), Reply::string(value)))),
            standby: self.surroundings.gate.is_some(),
            portable: self.r.portable,
            has_texts: !job.previous.nodes.is_empty() && !job.always,
            tmpdir: std::env::var_os("TMPDIR").map(PathBuf::from),
            options: self.guest.as_ref().map(|guest| guest.options.clone()),
            known: known::for_runtime(),
        };
        Ok(self.r.pipes.say(assignment)?)
    }

    pub(super) fn await_exit(&mut self) -> Flow<()> {
        self.r.pipes.await_exit()?;
        let status = self.r.wait()?;
        if !status.success() {
            arrivals::after_trap(self).map_or(Ok(()), Err)?;
            return Err(explain_exit(self.job, &self.r, status, self.chunks.running_steps().last()).into());
        }
        self.course.close_own_device();
        self.surroundings.arrivals.note_packages(&self.course.mirror);
        Ok(())
    }

    pub(super) fn finish(&mut self, farewell: Farewell) -> Flow<Woven> {
        let job = self.job;
        self.await_exit()?;
        let principal = self.deliver(&farewell.outputs)?;
        let Self { course, account, surroundings, .. } = self;
        job.disk.store.touch_traces(account.used.iter().copied())?;
        let graph = std::mem::take(&mut account.outline).finish(self.orders.history, &account.outdated_pins);
        // What one of Quarto's weaves has no use for may be meant for another.
        let is_whole_unit =
            job.hosted.is_none_or(|it| it.page.is_none() && it.earlier_formats == 0 && !it.text.is_empty());
        let pins = if job.hosted.is_some() { &[] } else { job.pins };
        let unused = if is_whole_unit { self.chunks.overrides.unused(pins, &graph) } else { Vec::new() };
        unused.into_iter().for_each(|notice| job.caller.notice(Some(job.unit), notice));
        let mut lessons = std::mem::take(&mut course.lessons);
        lessons.always_probes = self.attempts.always_probes || job.lessons.always_probes;
        lessons.counted.extend(&course.sharing.needed);
        lessons.hindsight.conclude(|| surroundings.locator.expressions());
        surroundings.arrivals.conclude(
            job,
            &surroundings.locator,
            self.attempts.missed.as_ref(),
            account.copied.is_some(),
        )?;
        if account.copied.is_some() {
            lessons.keep(job.lessons);
        }
        let Mirror { variables, packages, settings, .. } = &course.mirror;
        let with_objects = |name| variables.digest_behind("variable", name);
        Ok(Woven {
            expires: account.expires,
            copied: account.copied.take().unwrap_or_default(),
            auxiliaries: self.typesetting.conclude(job, &principal)?,
            variables: variables.global_names().map(|name| (name.to_owned(), with_objects(name))).collect(),
            principal,
            sources: surroundings.take_sources(),
            splicing: match farewell.splicing {
                _ if job.hosted.is_some() && surroundings.has_inspected_merged() => Splicing::None,
                Splices::Any => Splicing::Any,
                Splices::SameLines => Splicing::SameLines,
                Splices::None => Splicing::None,
            },
            changed_environment: settings.keys().any(|name| is_authors_variable(name)),
            format: farewell.format,
            libraries: packages.libraries.clone(),
            r_share: surroundings.share.clone(),
            r_temporary: self.r.temporary.clone(),
            graph,
            habits: lessons,
            tally: account.tally,
            seconds: account.seconds,
            marks: std::mem::take(&mut account.marks),
        })
    }

    /// Ends the ledger's last frame, and puts the woven text in place. Returns the finished documents.
    fn deliver(&mut self, outputs: &[PathBuf]) -> Flow<Vec<FileName>> {
        let (job, disk) = (self.job, self.job.disk);
        let mut principal: Vec<_> = outputs.iter().map(|path| disk.name(path)).collect();
        self.surroundings.locator();
        let mut ledger = job.ledger.lock();
        if !self.r.was_fully_traced() {
            ledger.doubt(None);
        }
        ledger.writes_between = false;
        self.course.lessons.eager = ledger.has_unclosed_files();
        if self.r.portable {
            portable::guess_weavers_files(job, &mut ledger, &principal)?;
        }
        ledger.end_frame(&Scrutiny::default())?;
        if let Some(draft) = self.draft().filter(|draft| draft.is_file()) {
            let name = FileName(job.source.path().with_file_name(draft.file_name().unwrap_or_default()));
            ledger.deliver(&draft, &disk.path(&name))?;
            principal.push(name);
        }
        Ok(principal)
    }
}

/// rmarkdown sets some of its own for the time of a render.
fn is_authors_variable(setting: &str) -> bool {
    setting.strip_prefix("variable:").is_some_and(|name| !name.starts_with("RMARKDOWN_"))
}

/// The way to `path` from `folder`.
fn relative(path: &Path, folder: &Path) -> PathBuf {
    let shared = path.iter().zip(folder).take_while(|(one, other)| one == other).count();
    folder.iter().skip(shared).map(|_| "..".as_ref()).chain(path.iter().skip(shared)).collect()
}
