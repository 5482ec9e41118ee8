//! Turns spliced Markdown into the finished document with no R: it makes again the calls to pandoc, and to LaTeX, that
//! rmarkdown was seen to make.
//!
//! rmarkdown touches up a few kinds of line in what pandoc writes, such as those with images. What it made of each line
//! is carried over, and a new line of such a kind sends the edit to R.

mod witness;

use std::collections::{HashMap, HashSet};
use std::ffi::{OsStr, OsString};
use std::fs;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::Path;
use std::process::Command;

use orchestrate_store::Fingerprint;
use serde::{Deserialize, Serialize};
pub(crate) use witness::Witness;

use super::Runner;
use super::latex::auxiliaries::{Auxiliaries, is_auxiliary};
use super::latex::{self, Resumed, Start};
use crate::disk::{Disk, Scrutiny, SharedLedger, temporary_folder};
use crate::model::{Caller, Diagnostic, Effect, FileName, Halt, Read, Result, State};

const TOUCHED_UP: &[&str] = &["<img", "class=\"er\"", "preserve", "\\linethickness"];

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Conversion {
    program: FileName,
    arguments: Vec<Vec<u8>>,
    folder: FileName,
    /// R's temporary folder, which the arguments and some of the files name.
    temporary: FileName,
    input_name: FileName,
    /// The woven Markdown.
    pub input: Fingerprint,
    /// The other files that pandoc read and that rmarkdown then removed: figures, and parts of the page.
    files: Vec<(FileName, Fingerprint)>,
    /// What pandoc wrote, and what rmarkdown made of that.
    raw: Fingerprint,
    finished: Fingerprint,
    /// The engine that then made a PDF, and the file that it was given.
    #[serde(default)]
    latex: Option<(String, FileName)>,
}

impl Conversion {
    pub fn objects(&self) -> impl Iterator<Item = Fingerprint> {
        self.files.iter().map(|(_, content)| *content).chain([self.input, self.raw, self.finished])
    }
}

#[derive(Default)]
pub(crate) struct Converted {
    pub page: Vec<u8>,
    /// The `.tex` file behind a PDF, and its log if that has warnings, which rmarkdown would then leave.
    pub tex: Option<(FileName, Vec<u8>)>,
    pub log: Option<Vec<u8>>,
    /// As they now stand.
    pub conversion: Conversion,
    pub auxiliaries: Vec<Auxiliaries>,
    /// What pandoc read, and what it said.
    pub reads: Vec<Read>,
    pub output: String,
}

fn output_argument(arguments: &[impl AsRef<OsStr>]) -> Option<usize> {
    let at = arguments.iter().position(|argument| argument.as_ref() == "--output")? + 1;
    (at < arguments.len()).then_some(at)
}

fn replace(bytes: &[u8], old: &[u8], new: &[u8]) -> Vec<u8> {
    let (mut result, mut from) = (Vec::new(), 0);
    for at in memchr::memmem::find_iter(bytes, old) {
        result.extend_from_slice(&bytes[from..at]);
        result.extend_from_slice(new);
        from = at + old.len();
    }
    [&result, &bytes[from..]].concat()
}

/// Does to `raw` what rmarkdown did to `old_raw` in making `old_finished`.
fn touch_up(old_raw: &[u8], old_finished: &[u8], raw: &[u8]) -> Option<Vec<u8>> {
    if old_raw == old_finished && old_raw.starts_with(b"PK") {
        return Some(raw.to_vec());
    }
    let lines = |text| <[u8]>::split_inclusive(text, |byte| *byte == b'\n');
    if lines(old_raw).count() != lines(old_finished).count() {
        return None;
    }
    let changed: HashMap<_, _> = lines(old_raw).zip(lines(old_finished)).filter(|(old, new)| old != new).collect();
    let known: HashSet<_> = lines(old_raw).collect();
    let is_touched_up = |line| TOUCHED_UP.iter().any(|sign| memchr::memmem::find(line, sign.as_bytes()).is_some());
    let is_safe = lines(raw).all(|line| known.contains(line) || !is_touched_up(line));
    is_safe.then(|| lines(raw).flat_map(|line| changed.get(line).copied().unwrap_or(line)).copied().collect())
}

/// `None` sends the edit to R.
pub(crate) fn convert(
    conversion: &Conversion,
    kept: &[Auxiliaries],
    markdown: &[u8],
    disk: &Disk,
    caller: &Caller,
    ledger: &SharedLedger,
) -> Result<Option<Converted>, Halt> {
    let (store, scratch) = (&disk.store, temporary_folder()?);
    let [old_folder, new_folder] = [conversion.temporary.path(), scratch.path()].map(Path::as_os_str);
    let relocate = |bytes: &[u8]| replace(bytes, old_folder.as_bytes(), new_folder.as_bytes());
    let mut arguments: Vec<_> = conversion.arguments.iter().map(|old| OsString::from_vec(relocate(old))).collect();
    let old_pages = store.get(conversion.raw)?.zip(store.get(conversion.finished)?);
    let Some((at, (old_raw, old_finished))) = output_argument(&arguments).zip(old_pages) else { return Ok(None) };
    let page = scratch.path().join(Path::new(&arguments[at]).file_name().unwrap_or_default());
    arguments[at] = page.clone().into();

    // Only R's way leaves the files that the config keeps. Those that tell of the run are never the same twice.
    let keeps_logs =
        disk.workspace.config.latex.keep.iter().any(|it| !is_auxiliary(&Path::new("a").with_extension(it)));
    if keeps_logs && conversion.latex.is_some() {
        return Ok(None);
    }
    // That filter writes such images to a folder that only rmarkdown knows.
    let extracts = arguments.iter().any(|argument| Path::new(argument).ends_with("extract-data-uri.lua"));
    if extracts && memchr::memmem::find(markdown, b";base64,").is_some() {
        return Ok(None);
    }
    let input = store.put(markdown)?;
    ledger.lock().regions.private.push(scratch.path().to_owned());
    let mut placed = Vec::new();
    let mut complete = true;
    for (name, content) in conversion.files.iter().chain([&(conversion.input_name.clone(), input)]) {
        if let Ok(inside) = name.path().strip_prefix(conversion.temporary.path()) {
            let (path, bytes) = (scratch.path().join(inside), store.get(*content)?);
            complete &= bytes.is_some();
            let written = fs::create_dir_all(path.parent().unwrap_or(&path))
                .and_then(|()| fs::write(&path, relocate(&bytes.unwrap_or_default())));
            written.map_err(|error| Diagnostic::io("write", &path, &error))?;
        } else {
            // pandoc finds figures by the paths in the text, so for a moment they stand where rmarkdown had them.
            let above = std::iter::successors(name.parent(), FileName::parent);
            let folders: Vec<_> = above.take_while(|folder| !disk.path(folder).exists()).collect();
            let file = Effect { name: name.clone(), state: State::File { content: *content, executable: false } };
            for effect in folders.into_iter().rev().map(|name| Effect { name, state: State::Folder }).chain([file]) {
                complete &= !disk.path(&effect.name).exists() && ledger.lock().apply(&effect, false)?;
                placed.extend(complete.then_some(effect.name));
            }
        }
    }
    let mut command = Command::new(conversion.program.path());
    command.args(&arguments).current_dir(disk.path(&conversion.folder)).env_remove("LC_ALL").env_remove("LC_CTYPE");
    // rmarkdown's own filters find their common part through this.
    let filter = arguments.iter().map(Path::new).find(|path| path.ends_with("rmarkdown/lua/pagebreak.lua"));
    command.envs(filter.map(|filter| ("RMARKDOWN_LUA_SHARED", filter.with_file_name("shared.lua"))));
    command.env("LANG", std::env::var_os("LANG").unwrap_or_else(|| "C.UTF-8".into()));
    let mut runner = Runner::new(disk, caller, ledger);
    // R is left to report a failure, in its own words.
    let finish = || {
        let (_, output) = runner.run(command).ok().filter(|(status, _)| status.success() && runner.was_traced)?;
        let raw = fs::read(&page).ok()?;
        let finished = touch_up(&old_raw, &old_finished, &raw)?;
        let [raw, kept_finished] = [&raw, &finished].map(|bytes| store.put(bytes).ok());
        let conversion = Conversion { input, raw: raw?, finished: kept_finished?, ..conversion.clone() };
        let converted = Converted { page: finished, conversion, output, ..Converted::default() };
        if converted.conversion.latex.is_none() {
            return Some(converted);
        }
        ledger.lock().ignores_listings = true;
        typeset(converted, &page, kept, disk, &mut runner)
    };
    let converted = complete.then(finish).flatten();
    let mut ledger = ledger.lock();
    ledger.end_frame(&Scrutiny::default())?;
    let made = ledger.made().into_iter().rev().filter(|name| name.is_in_workspace() && !placed.contains(name));
    let mut removals = Vec::from_iter(made).into_iter().chain(placed.into_iter().rev());
    removals.try_for_each(|name| State::Absent.restore(&disk.path(&name), store).map(drop))?;
    let reads = ledger.commit(&|_| false)?.reads;
    runner.halt.map_or(Ok(converted.map(|converted| Converted { reads, ..converted })), Err)
}

/// Takes the page, which is LaTeX, on to a PDF. `draft` is a place for its text.
fn typeset(
    converted: Converted,
    draft: &Path,
    kept: &[Auxiliaries],
    disk: &Disk,
    runner: &mut Runner,
) -> Option<Converted> {
    let (text, (engine, tex)) = (converted.page, converted.conversion.latex.clone()?);
    let files = Auxiliaries::find(kept, &tex, &text)?.fetch(&disk.store)?;
    fs::write(draft, &text).ok()?;
    let typesetter = latex::command(draft, None, &draft.with_file_name("latex"))?;
    let typesetter = typesetter.set(&disk.path(&converted.conversion.folder), &engine)?;
    let start = Start { files: &files, has_same_databases: true, needs_r_files: false };
    let Resumed::Settled(settled) = typesetter.resume(start, &mut |command| runner.run(command)) else { return None };
    let folder = disk.path(&converted.conversion.folder);
    let mut wanted = settled.files.iter().filter(|(name, _)| disk.workspace.config.latex.keeps(name));
    if !wanted.all(|(name, bytes)| fs::read(folder.join(name)).is_ok_and(|kept| kept == *bytes)) {
        return None;
    }
    let warnings = lazy_regex::regex!(r"(?m)^(?:LaTeX|Package [[:alnum:]]+) Warning:.*\n");
    let warnings: String = warnings.find_iter(&settled.log).map(|found| found.as_str()).collect();
    Some(Converted {
        page: fs::read(&settled.typeset.pdf).ok()?,
        auxiliaries: vec![Auxiliaries::keep(tex.clone(), &text, &settled.files, &disk.store).ok()?],
        tex: Some((tex, text)),
        log: (!warnings.is_empty()).then(|| settled.log.clone().into_bytes()),
        output: converted.output + &warnings,
        ..converted
    })
}

#[cfg(test)]
mod tests {
    use super::touch_up;

    #[test]
    fn touched_up_lines_are_carried_over() {
        let page =
            touch_up(b"<p>a</p>\n<img src=x>\n", b"<p>a</p>\n<img src=y>\n", b"<p>b</p>\n<p>c</p>\n<img src=x>\n");
        assert_eq!(page.unwrap(), b"<p>b</p>\n<p>c</p>\n<img src=y>\n");
    }

    #[test]
    fn a_new_image_is_left_to_r() {
        assert_eq!(touch_up(b"<p>a</p>\n", b"<p>a</p>\n", b"<p>a</p>\n<img src=x>\n"), None);
    }
}
