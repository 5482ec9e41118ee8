//! Which TeX engine a document asks for, and whether it is installed.

use lazy_regex::{regex, regex_captures, regex_is_match};

use super::Problem;
use crate::disk::env_vars::find_program;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Program {
    Pdf,
    Xe,
    Lua,
}

impl Program {
    pub const ALL: [Self; 3] = [Self::Pdf, Self::Xe, Self::Lua];

    /// The engine that the text names in a magic comment, or needs for its fonts.
    pub fn requested(tex: &str) -> Option<Self> {
        let preamble = tex.split("\\begin{document}").next().unwrap_or(tex);
        let comment = regex_captures!(r"(?im)^\s*%+\s*!\s*TeX\s+(?:TS-)?program\s*=\s*(pdf|xe|lua)latex", preamble);
        if let Some((_, engine)) = comment {
            let is_named = |program: &Self| program.name().starts_with(&engine.to_ascii_lowercase());
            return Self::ALL.into_iter().find(is_named);
        }
        let fonts = regex!(
            r"(?m)^[^%\n]*\\(?:usepackage|RequirePackage)\s*(?:\[[^\]]*\])?\s*\{[^}]*\b(?:fontspec|unicode-math|polyglossia)\b"
        );
        // A preamble that tests for the engine first, as pandoc's does, works with any.
        if regex_is_match!(r"(?im)^[^%\n]*\\if(?:pdf|xe|lua|tu)tex\b", &preamble[..fonts.find(preamble)?.end()]) {
            return None;
        }
        Some(if !installed("xelatex") && installed("lualatex") { Self::Lua } else { Self::Xe })
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Pdf => "pdflatex",
            Self::Xe => "xelatex",
            Self::Lua => "lualatex",
        }
    }

    pub fn latexmk_option(self) -> String {
        format!("-{}", if self == Self::Pdf { "pdf" } else { self.name() })
    }

    pub fn require(self) -> Result<(), Problem> {
        match self {
            Self::Pdf => require(self.name(), "texlive-latex-base", "latex-bin"),
            Self::Xe => require(self.name(), "texlive-xetex", "xetex"),
            Self::Lua => require(self.name(), "texlive-luatex", "latex-bin"),
        }
    }
}

/// Fails, naming the Debian and the TeX Live package that hold it, unless `program` is installed.
pub fn require(program: &str, debian: &str, tex_live: &str) -> Result<(), Problem> {
    if installed(program) {
        return Ok(());
    }
    Err(Problem::new(format!("the document needs {program}, which is not installed"))
        .hint(format!("run `sudo apt install {debian}` on Debian or Ubuntu, or `tlmgr install {tex_live}`")))
}

pub fn installed(program: &str) -> bool {
    find_program(program).is_some()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_magic_comment_decides() {
        assert_eq!(Program::requested("% !TeX program = xelatex\n"), Some(Program::Xe));
        assert_eq!(Program::requested("%!TEX TS-program=LuaLaTeX\n\\usepackage{fontspec}"), Some(Program::Lua));
    }

    #[test]
    fn fontspec_counts_only_when_it_is_surely_loaded() {
        assert!(matches!(Program::requested("\\usepackage[no-math]{fontspec}"), Some(Program::Xe | Program::Lua)));
        assert_eq!(Program::requested("% \\usepackage{fontspec}"), None);
        assert_eq!(Program::requested("\\ifPDFTeX\\else\n\\usepackage{fontspec}\n\\fi"), None);
        assert_eq!(Program::requested("\\begin{document}\\verb|\\usepackage{fontspec}|"), None);
    }
}
