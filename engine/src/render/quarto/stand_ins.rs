//! The `Rscript` and the `python` that Quarto is given. Each leaves its call in files, tells us through a pipe, and waits
//! for the answer. What only asks about the installation goes straight to the real program.

use std::ffi::{OsStr, OsString};
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};

use super::environment::{self, Environment};

/// The variables that lead Quarto to us. Whatever a stand-in starts gets them back as they were.
const OURS: [&str; 3] = ["QUARTO_R", "QUARTO_PYTHON", "TMPDIR"];

const RELAY: &str = r#"
# After a failure Quarto looks into the installation, which takes long and tells nothing.
[ -e "$here/failed" ] && exit 1
relay() {
  call=$here/call-$$
  case $1 in knitr | kernel) cat > "$call.input" ;; esac
  printf '%s\0' "$real" "$PWD" "$@" > "$call.words"
  env -0 > "$call.environment"
  rm -f "$call.answer"
  mkfifo "$call.answer" || exit 1
  echo $$ > "$here/calls"
  read -r answer < "$call.answer"
  [ "$answer" = declined ] || exit "${answer:-1}"
}
"#;

const RSCRIPT: &str = r#"
for last; do :; done
case $last in
  */rmd/rmd.R) relay knitr "$@" ;;
  */capabilities/*) ;;
  *) case $1 in *.[Rr]) relay r-script "$@" ;; esac ;;
esac
exec "$real" "$@"
"#;

/// Quarto goes on with the Python that its first question names.
const PYTHON: &str = r#"
case $1 in
  */capabilities/jupyter.py)
    said=$("$real" "$@") || exit
    printf '%s\n' "$said" | grep -v '^executable:'
    printf 'executable: "%s"\n' "$0"
    exit ;;
  */jupyter/jupyter.py) [ $# = 1 ] && relay kernel "$@" ;;
  # Python would list the author's folder, in search of this module.
  -m) [ "$2 $3" = "jupyter --paths" ] && cd "$here" ;;
  *.py) relay python-script "$@" ;;
esac
exec "$real" "$@"
"#;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// Quarto's own script for R, or for Jupyter. The request is on its standard input.
    Knitr,
    Kernel,
    RScript,
    PythonScript,
}

pub(crate) struct Call {
    pub purpose: Purpose,
    /// The real one.
    pub program: PathBuf,
    pub folder: PathBuf,
    pub arguments: Vec<OsString>,
    pub environment: Environment,
    /// The file that has its standard input.
    pub input: PathBuf,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Answer {
    Done,
    Failed,
    /// It has failed, and Quarto will do without.
    Spared,
    /// The stand-in is to run the real program.
    Declined,
}

pub(super) struct StandIns {
    folder: PathBuf,
    variables: Vec<(&'static str, PathBuf)>,
    calls: File,
    heard: Vec<u8>,
    /// A pipe forgets what is in it once nobody has it open.
    answers: Vec<File>,
}

fn quoted(text: &OsStr) -> Vec<u8> {
    let pieces: Vec<_> = text.as_bytes().split(|byte| *byte == b'\'').collect();
    [b"'", &pieces.join(&br"'\''"[..])[..], b"'"].concat()
}

/// Held open both ways, a pipe never makes us wait.
fn open_pipe(path: &Path) -> io::Result<File> {
    File::options().read(true).write(true).custom_flags(libc::O_NONBLOCK).open(path)
}

impl StandIns {
    /// The `project` may name the real programs.
    pub fn create(folder: &Path, project: &Path) -> io::Result<Self> {
        let mut variables = vec![("TMPDIR", folder.to_owned())];
        let programs = [
            ("QUARTO_R", "Rscript", environment::rscript(project), RSCRIPT),
            ("QUARTO_PYTHON", "python3", environment::python(project), PYTHON),
        ];
        for (variable, name, real, ending) in programs {
            // Quarto says itself what is missing.
            let Some(real) = real else { continue };
            let mut script = b"#!/bin/sh\n".to_vec();
            let mut assign =
                |start: &str, value: &OsStr| script.extend([start.as_bytes(), &quoted(value), b"\n"].concat());
            assign("here=", folder.as_os_str());
            assign("real=", real.as_os_str());
            for name in OURS {
                match environment::variable(name, project) {
                    Some(value) => assign(&format!("export {name}="), &value),
                    None => assign("unset ", name.as_ref()),
                }
            }
            script.extend([RELAY, ending].concat().bytes());
            File::options().write(true).create_new(true).mode(0o700).open(folder.join(name))?.write_all(&script)?;
            variables.push((variable, folder.join(name)));
        }
        let made = std::process::Command::new("mkfifo").arg(folder.join("calls")).status()?;
        let calls = if made.success() { open_pipe(&folder.join("calls"))? } else { Err(io::Error::other("no pipe"))? };
        Ok(Self { folder: folder.to_owned(), variables, calls, heard: Vec::new(), answers: Vec::new() })
    }

    pub fn variables(&self) -> Vec<(&'static str, PathBuf)> {
        self.variables.clone()
    }

    pub fn receive(&mut self, patience: Duration) -> io::Result<Option<Call>> {
        if !self.heard.contains(&b'\n') {
            let pause = Timespec { tv_sec: 0, tv_nsec: patience.subsec_nanos().into() };
            let mut bytes = [0; 256];
            if poll(&mut [PollFd::new(&self.calls, PollFlags::IN)], Some(&pause)).is_ok_and(|ready| ready > 0) {
                let count = self.calls.read(&mut bytes)?;
                self.heard.extend(&bytes[..count]);
            }
        }
        let Some(end) = self.heard.iter().position(|byte| *byte == b'\n') else { return Ok(None) };
        let id = String::from_utf8_lossy(&Vec::from_iter(self.heard.drain(..=end))).trim().to_owned();
        let file = |extension: &str| self.folder.join(format!("call-{id}.{extension}"));
        let fields = |extension: &str| -> io::Result<Vec<OsString>> {
            let bytes = fs::read(file(extension))?;
            let fields = bytes.strip_suffix(b"\0").unwrap_or(&bytes).split(|byte| *byte == 0);
            Ok(fields.map(|field| OsString::from_vec(field.to_vec())).collect())
        };
        let words = fields("words")?;
        let [program, folder, purpose, arguments @ ..] = &words[..] else {
            return Err(io::ErrorKind::InvalidData.into());
        };
        let purpose = match purpose.as_bytes() {
            b"knitr" => Purpose::Knitr,
            b"kernel" => Purpose::Kernel,
            b"r-script" => Purpose::RScript,
            _ => Purpose::PythonScript,
        };
        let (program, folder, arguments) = (program.into(), Path::new(folder).canonicalize()?, arguments.to_vec());
        let environment = Environment::of(&fields("environment")?);
        Ok(Some(Call { purpose, program, folder, arguments, environment, input: file("input") }))
    }

    pub fn answer(&mut self, call: &Call, answer: Answer) -> io::Result<()> {
        if answer == Answer::Failed {
            fs::write(self.folder.join("failed"), "")?;
        }
        let mut pipe = open_pipe(&call.input.with_extension("answer"))?;
        pipe.write_all(match answer {
            Answer::Done => b"0\n",
            Answer::Failed | Answer::Spared => b"1\n",
            Answer::Declined => b"declined\n",
        })?;
        // Those from long ago have been read.
        self.answers.drain(..self.answers.len().saturating_sub(32));
        self.answers.push(pipe);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::process::{Command, Stdio};

    use super::*;

    #[test]
    fn a_call_comes_through_with_its_input_and_gets_the_answer() {
        let folder = tempfile::Builder::new().prefix("it's here").tempdir().unwrap();
        let mut stand_ins = StandIns::create(folder.path(), folder.path()).unwrap();
        let mut command = Command::new("sh");
        command.arg(folder.path().join("Rscript")).args(["--vanilla", "/share/rmd/rmd.R"]);
        let mut child = command.envs(stand_ins.variables()).env("A", "b\nc").stdin(Stdio::piped()).spawn().unwrap();
        child.stdin.take().unwrap().write_all(b"{}").unwrap();
        let call = std::iter::repeat_with(|| stand_ins.receive(Duration::from_millis(10)).unwrap());
        let call = call.take(60_000).flatten().next().unwrap();
        assert_eq!((call.purpose, &call.arguments[0]), (Purpose::Knitr, &"--vanilla".into()));
        assert_eq!(fs::read(&call.input).unwrap(), b"{}");
        let value = |name: &str| call.environment.variables.get(OsStr::new(name)).cloned();
        assert_eq!([value("A"), value("QUARTO_R")], [Some("b\nc".into()), std::env::var_os("QUARTO_R")]);
        stand_ins.answer(&call, Answer::Failed).unwrap();
        assert_eq!(child.wait().unwrap().code(), Some(1));
    }
}
