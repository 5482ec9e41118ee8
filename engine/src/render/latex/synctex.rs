//! Rewrites LaTeX's SyncTeX file, which speaks of the woven `.tex`, so that it speaks of the author's sources.
//!
//! The format is that of `man 5 synctex`: `Input:TAG:PATH` names a file, and each box starts with a letter, a tag and
//! a line.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::fs;
use std::io::{self, Read, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use flate2::Compression;
use flate2::read::GzDecoder;
use flate2::write::GzEncoder;

use super::job::Job;
use super::origin::origins_of;

pub(crate) const EXTENSION: &str = "synctex.gz";

/// Has the engine write the file uncompressed.
pub(super) const OPTION: &str = "-synctex=-1";

fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.strip_suffix(b"\n").unwrap_or(text).split(|byte| *byte == b'\n')
}

/// The number that `text` starts with, and the rest.
fn number(text: &[u8]) -> Option<(usize, &[u8])> {
    let (digits, rest) = text.split_at(text.iter().take_while(|byte| byte.is_ascii_digit()).count());
    Some((str::from_utf8(digits).ok()?.parse().ok()?, rest))
}

fn input(line: &[u8]) -> Option<(usize, &Path)> {
    let (tag, rest) = number(line.strip_prefix(b"Input:")?)?;
    Some((tag, Path::new(OsStr::from_bytes(rest.strip_prefix(b":")?))))
}

fn write_input(tag: usize, path: &Path, out: &mut Vec<u8>) {
    out.extend([format!("Input:{tag}:").as_bytes(), path.as_os_str().as_bytes(), b"\n"].concat());
}

/// The tag and line of a box, and what follows them.
fn link(line: &[u8]) -> Option<(usize, usize, &[u8])> {
    let (tag, rest) = number(line.split_first().filter(|(kind, _)| b"[(vhxkg$r".contains(kind))?.1)?;
    let (line, rest) = number(rest.strip_prefix(b",")?)?;
    Some((tag, line, rest))
}

/// As TeX writes it. Viewers take what follows `/./` for the name by which they may be asked for the file.
fn as_tex_names(path: &Path, folder: &Path) -> PathBuf {
    path.strip_prefix(folder).map_or_else(|_| path.to_owned(), |inside| folder.join(".").join(inside))
}

/// The file that the run has written, with no word of its scratch folder or of a stand-in for the `.tex`.
pub(super) fn take(job: &Job) -> Option<Vec<u8>> {
    // A `latexmkrc` may have asked for compression.
    let unpacked = || {
        let mut text = Vec::new();
        GzDecoder::new(fs::File::open(job.output(EXTENSION))?).read_to_end(&mut text).map(|_| text)
    };
    let (text, mut out) = (fs::read(job.output("synctex")).or_else(|_| unpacked()).ok()?, Vec::new());
    let real = job.tex.canonicalize().ok()?;
    let is_tex = |path: &Path| {
        path.file_name() == Path::new(&job.input).file_name() && path.canonicalize().is_ok_and(|path| path == real)
    };
    for line in lines(&text) {
        match input(line).map(|(tag, path)| (tag, path, path.strip_prefix(&job.scratch))) {
            Some((tag, path, _)) if is_tex(path) => write_input(tag, &job.tex, &mut out),
            Some((tag, _, Ok(inside))) => {
                write_input(tag, &as_tex_names(&job.folder.join(job.real_name(inside)), &job.folder), &mut out);
            }
            _ => out.extend([line, b"\n"].concat()),
        }
    }
    Some(out)
}

/// Compressed. `raw` is from [`take`], `woven` the text of `tex`, and `sources` are absolute, the document first.
pub(crate) fn point_at_sources(
    raw: &[u8],
    tex: &Path,
    woven: &str,
    sources: &[(PathBuf, String)],
) -> io::Result<Vec<u8>> {
    let inputs = Vec::from_iter(lines(raw).filter_map(input));
    let of_tex = BTreeSet::from_iter(inputs.iter().filter(|(_, path)| *path == tex).map(|(tag, _)| *tag));
    let (first, last) = (of_tex.first().copied(), inputs.iter().map(|(tag, _)| *tag).max().unwrap_or_default());
    // Viewers take the first file for the main one, so the document gets the tag of its `.tex`.
    let tag_of = |source: usize| first.filter(|_| source == 0).unwrap_or(last + source);
    let origins = origins_of(woven, sources);
    let (mut out, mut anchor) = (Vec::with_capacity(raw.len()), 0);
    for line in lines(raw) {
        if input(line).is_some_and(|(tag, _)| Some(tag) == first) {
            for (source, (path, _)) in sources.iter().enumerate() {
                write_input(tag_of(source), &as_tex_names(path, tex.parent().unwrap_or(tex)), &mut out);
            }
        } else if let Some((_, at, rest)) = link(line).filter(|(tag, ..)| of_tex.contains(tag)) {
            let origin = origins.get(at.saturating_sub(1)).or(origins.last()).copied().flatten();
            let (source, at) = origin.map_or((0, 1), |origin| (origin.source, origin.exact_line));
            write!(out, "{}{},{at}", char::from(line[0]), tag_of(source))?;
            out.extend_from_slice(rest);
            out.push(b'\n');
        } else if line.starts_with(b"!") {
            // The number of bytes since the last such line.
            let distance = out.len() - std::mem::replace(&mut anchor, out.len());
            writeln!(out, "!{distance}")?;
        } else {
            out.extend_from_slice(line);
            out.push(b'\n');
        }
    }
    let mut packed = GzEncoder::new(Vec::new(), Compression::fast());
    packed.write_all(&out)?;
    packed.finish()
}
