//! Turns spliced Markdown into HTML with no R: it makes again the call to pandoc that rmarkdown was seen to make.
//!
//! rmarkdown then touches up a few kinds of line, such as those with images. What it made of each line is carried
//! over, and a new line of such a kind sends the edit to R.

use std::collections::{HashMap, HashSet};
use std::ffi::{OsStr, OsString};
use std::fs;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;

use orchestrate_store::Fingerprint;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::disk::file_tracer::Observer;
use crate::disk::{Access, Disk, Scrutiny, SharedLedger, is_system, process, temporary_folder};
use crate::model::{Caller, Diagnostic, Effect, FileName, Halt, Read, Result, State, normalise};

/// The formats that are known to treat prose in no other way.
const FORMATS: &[&str] = &["html_document", "html_vignette", "html_fragment"];
const TOUCHED_UP: &[&str] = &["<img", "class=\"er\"", "preserve"];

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
}

impl Conversion {
    pub fn objects(&self) -> impl Iterator<Item = Fingerprint> {
        self.files.iter().map(|(_, content)| *content).chain([self.input, self.raw, self.finished])
    }
}

pub(crate) struct Converted {
    pub page: Vec<u8>,
    /// As it now stands.
    pub conversion: Conversion,
    /// What pandoc read, and what it said.
    pub reads: Vec<Read>,
    pub output: String,
}

/// Watches a render for its call to pandoc.
pub(crate) struct Witness {
    disk: Arc<Disk>,
    seen: Mutex<Seen>,
}

#[derive(Default)]
struct Seen {
    calls: Vec<(PathBuf, Vec<OsString>, PathBuf)>,
    output: Option<PathBuf>,
    is_written: bool,
    keeps_markdown: bool,
    files: HashMap<PathBuf, Vec<u8>>,
    raw: Option<Vec<u8>>,
}

/// More than this is not held in memory for the sake of a quicker prose edit.
const LARGEST: u64 = 64 << 20;

fn output_argument(arguments: &[impl AsRef<OsStr>]) -> Option<usize> {
    let at = arguments.iter().position(|argument| argument.as_ref() == "--output")? + 1;
    (at < arguments.len()).then_some(at)
}

impl Observer for Witness {
    fn observe(&self, access: Access) {
        let mut seen = self.seen.lock();
        let is_output = |path: &Path| seen.output.as_deref() == Some(path);
        let is_markdown = |path: &Path| path.extension().is_some_and(|extension| extension == "md");
        let is_input =
            |path: &Path| !is_system(path) && path.metadata().is_ok_and(|it| it.is_file() && it.len() <= LARGEST);
        match access {
            Access::Execute { program, arguments, folder } if program.ends_with("pandoc") && program.is_file() => {
                if let Some(at) = output_argument(&arguments) {
                    seen.output = Some(normalise(&folder.join(&arguments[at])));
                    seen.calls.push((program, arguments, folder));
                }
            }
            Access::Write { path, .. } if is_output(&path) && !seen.is_written => seen.is_written = true,
            Access::Write { path, .. } if seen.is_written && is_markdown(&path) => seen.keeps_markdown = true,
            Access::Read(path) | Access::Write { path, .. } | Access::Rename { from: path, .. }
                if is_output(&path) && seen.is_written && seen.raw.is_none() =>
            {
                seen.raw = fs::read(path).ok();
            }
            Access::Read(path) if seen.output.is_some() && !seen.is_written && is_input(&path) => {
                seen.files.extend(fs::read(&path).ok().map(|bytes| (path, bytes)));
            }
            _ => {}
        }
    }
}

impl Witness {
    pub fn new(disk: Arc<Disk>) -> Self {
        Self { disk, seen: Mutex::default() }
    }

    /// The conversion, if the render was one that can be made again. `temporary` was R's folder.
    pub fn conclude(&self, format: &str, principal: &[FileName], temporary: &Path) -> Result<Option<Conversion>> {
        let mut seen = std::mem::take(&mut *self.seen.lock());
        let ([(program, arguments, folder)], [principal]) = (seen.calls.as_slice(), principal) else {
            return Ok(None);
        };
        let input_name = arguments.iter().find(|argument| argument.as_bytes().ends_with(b".knit.md"));
        // Where the Markdown is kept, it is an output of its own.
        let input_path = input_name.map(|name| normalise(&folder.join(name))).filter(|path| !path.exists());
        let is_repeatable = FORMATS.contains(&format.trim_start_matches("rmarkdown::")) && !seen.keeps_markdown;
        let input = input_path.filter(|_| is_repeatable).and_then(|path| seen.files.remove_entry(&path));
        let Some((input_path, input)) = input else { return Ok(None) };
        let Ok(finished) = fs::read(self.disk.path(principal)) else { return Ok(None) };
        let mut files = Vec::new();
        for (path, bytes) in seen.files.iter().filter(|(path, _)| path.starts_with(temporary) || !path.exists()) {
            files.push((self.disk.name(path), self.disk.store.put(bytes)?));
        }
        Ok(Some(Conversion {
            program: FileName(program.clone()),
            arguments: arguments.iter().skip(1).map(|argument| argument.as_bytes().to_vec()).collect(),
            folder: self.disk.name(folder),
            temporary: FileName(temporary.to_owned()),
            input_name: self.disk.name(&input_path),
            input: self.disk.store.put(&input)?,
            files,
            raw: self.disk.store.put(seen.raw.as_ref().unwrap_or(&finished))?,
            finished: self.disk.store.put(&finished)?,
        }))
    }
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
    let command = || {
        let mut command = Command::new(conversion.program.path());
        command.args(&arguments).current_dir(disk.path(&conversion.folder)).env_remove("LC_ALL").env_remove("LC_CTYPE");
        // rmarkdown's own filters find their common part through this.
        let filter = arguments.iter().map(Path::new).find(|path| path.ends_with("rmarkdown/lua/pagebreak.lua"));
        command.envs(filter.map(|filter| ("RMARKDOWN_LUA_SHARED", filter.with_file_name("shared.lua"))));
        command.env("LANG", std::env::var_os("LANG").unwrap_or_else(|| "C.UTF-8".into()));
        command
    };
    let run = complete.then(|| process::execute(disk, caller, ledger, command));
    let mut ledger = ledger.lock();
    ledger.end_frame(&Scrutiny::default())?;
    placed.into_iter().rev().try_for_each(|name| State::Absent.restore(&disk.path(&name), store).map(drop))?;
    let reads = ledger.commit(&|_| false)?.reads;
    // R is left to report a failure, in its own words.
    let Some(run) = run.transpose()?.filter(|run| run.status.success() && run.was_traced) else { return Ok(None) };
    let raw = fs::read(&page).map_err(|error| Diagnostic::io("read", &page, &error))?;
    let Some(finished) = touch_up(&old_raw, &old_finished, &raw) else { return Ok(None) };
    let conversion = Conversion { input, raw: store.put(&raw)?, finished: store.put(&finished)?, ..conversion.clone() };
    Ok(Some(Converted { page: finished, conversion, reads, output: run.output }))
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
