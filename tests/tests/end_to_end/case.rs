//! The shortest way to say: this paper, after these edits, is right and has run only this.

use orchestrate_tests::{Flavour, Paper, Sandbox};

pub struct Case(pub Sandbox);

/// A line `--` starts a chunk, and the rest of the line is its options. `-- figure` starts one that draws, and
/// `-- prose` starts text.
pub fn paper(flavour: Flavour, text: &str) -> Paper {
    let text: Vec<&str> = text.lines().map(str::trim_start).collect();
    format!("\n--\n{}", text.join("\n")).split("\n--").skip(1).fold(Paper::new(flavour), |paper, part| {
        match part.split_once('\n').map_or((part.trim(), ""), |(options, code)| (options.trim(), code.trim())) {
            ("", "") => paper,
            ("figure", code) => paper.figure(code),
            ("prose", text) => paper.prose(text),
            (options, code) => paper.chunk_with(options, code),
        }
    })
}

/// Sweave starts quickest, so it serves wherever the weaver makes no difference.
#[track_caller]
pub fn sweave(text: &str) -> Case {
    Case::new(Flavour::Sweave, text, &[])
}

#[track_caller]
pub fn knitr(text: &str) -> Case {
    Case::new(Flavour::Knitr, text, &[])
}

impl Case {
    /// Writes the paper and the other `files`, and builds once.
    #[track_caller]
    pub fn new(flavour: Flavour, text: &str, files: &[(&str, &str)]) -> Self {
        Self::prepared(flavour, text, |sandbox| files.iter().for_each(|(name, text)| _ = sandbox.file(name, text)))
    }

    #[track_caller]
    pub fn prepared(flavour: Flavour, text: &str, prepare: impl FnOnce(&Sandbox)) -> Self {
        let sandbox = Sandbox::with(&paper(flavour, text));
        prepare(&sandbox);
        sandbox.build();
        Self(sandbox)
    }

    /// After `change`, the build equals a clean run, and exactly `slow` ran.
    #[track_caller]
    pub fn after<const N: usize>(self, change: impl FnOnce(&Sandbox) -> &Sandbox, slow: [&str; N]) -> Self {
        change(&self.0).build().matches_clean_run().ran(slow);
        self
    }

    #[track_caller]
    pub fn edit<const N: usize>(self, old: &str, new: &str, slow: [&str; N]) -> Self {
        self.after(|sandbox| sandbox.revise(old, new), slow)
    }

    /// After the edit, the build fails as a clean run does.
    #[track_caller]
    pub fn fails(self, old: &str, new: &str) -> Self {
        self.0.revise(old, new).try_build(&[]).exits(1).matches_clean_run();
        self
    }

    /// One more build has nothing to do.
    #[track_caller]
    pub fn settles(self) -> Self {
        self.0.build().started_r(0);
        self
    }
}
