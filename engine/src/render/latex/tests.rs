//! Runs real LaTeX on small documents, through latexmk and through our own loop.

use std::fs;

use super::*;

const BOOK: &str = "@book{tukey, author={John W. Tukey}, title={Exploratory Data Analysis},\n\
                    publisher={Addison-Wesley}, year=1977}\n";

struct Folder(tempfile::TempDir);

impl Folder {
    fn with(files: &[(&str, &str)]) -> Self {
        let root = tempfile::TempDir::with_prefix("typeset").unwrap();
        for (name, text) in files {
            let path = root.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        Self(root)
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn typeset(&self, tex: &str, scratch: &str, latexmk: bool) -> Result<Typeset, Problem> {
        let mut typesetter = command(&self.path(tex), Some(&self.path("share")), &self.path(scratch)).expect("LaTeX");
        typesetter.latexmk = latexmk;
        typesetter.run(&mut |mut command| {
            let output = command.output()?;
            Ok((output.status, String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned()))
        })
    }

    /// `file:line: message`, with the file relative to this folder.
    fn describe(&self, problem: &Problem) -> String {
        let file = problem.file.as_deref().map_or(Path::new(""), |file| file.strip_prefix(self.0.path()).unwrap());
        format!("{}:{}: {}", file.display(), problem.line.unwrap_or(0), problem.message)
    }
}

/// A document whose body starts on line 3.
fn article(body: &str) -> String {
    format!("\\documentclass{{article}}\n\\begin{{document}}\n{body}\n\\end{{document}}\n")
}

fn text_of(pdf: &Path) -> String {
    let output = Command::new("pdftotext").arg(pdf).arg("-").output().expect("pdftotext");
    String::from_utf8_lossy(&output.stdout).split_whitespace().collect::<Vec<_>>().join(" ")
}

fn failure(files: &[(&str, &str)]) -> (String, Problem) {
    let folder = Folder::with(files);
    let problem = folder.typeset("p.tex", "out", true).unwrap_err();
    (folder.describe(&problem), problem)
}

#[test]
fn a_document_in_many_files_settles_and_leaves_its_folder_alone() {
    let main = "\\documentclass{local}\\usepackage{fromr,makeidx}\\makeindex\n\\begin{document}\n\
                \\greeting, see \\ref{one}.\\include{parts/one}\n\
                \\bibliographystyle{local}\\bibliography{../refs}\\printindex\n\\end{document}\n";
    let plain = Command::new("kpsewhich").arg("plain.bst").output().unwrap().stdout;
    let folder = Folder::with(&[
        ("doc/p.tex", main),
        ("doc/local.cls", "\\LoadClass{article}"),
        ("doc/local.bst", &read(Path::new(String::from_utf8(plain).unwrap().trim()))),
        ("doc/parts/one.tex", "\\section{One}\\label{one}\\cite{tukey}\\index{boxplot}\n\\ref{no} \\cite{nobody}\n"),
        ("refs.bib", BOOK),
        ("share/texmf/tex/latex/fromr.sty", "\\def\\greeting{Hello}"),
    ]);
    for (scratch, latexmk) in [(".hidden/a", true), ("b", false)] {
        let typeset = folder.typeset("doc/p.tex", scratch, latexmk).unwrap();
        let text = text_of(&typeset.pdf);
        for expected in ["Hello, see 1.", "[1] John W. Tukey", "boxplot, 2"] {
            assert!(text.contains(expected), "{expected} is not in {text}");
        }
        assert_eq!(
            typeset.warnings.iter().map(|warning| folder.describe(warning)).collect::<Vec<_>>(),
            ["doc/parts/one.tex:2: reference `no` is undefined", "doc/parts/one.tex:2: citation `nobody` is undefined"]
        );
        assert_eq!(fs::read_dir(folder.path("doc")).unwrap().count(), 4);
        assert_eq!(fs::read_dir(folder.path("doc/parts")).unwrap().count(), 1);
    }
}

#[test]
fn awkward_names_are_only_names() {
    let tex = "José's $HOME/-my \"50%\" `draft`.tex";
    let body = article("\\cite{tukey}\\ref{no}\\bibliographystyle{plain}\\bibliography{refs}");
    let folder = Folder::with(&[(tex, &body), ("José's $HOME/refs.bib", BOOK)]);
    let typeset = folder.typeset(tex, "Zoë's $PATH/out", true).unwrap();
    assert!(typeset.pdf.starts_with(folder.path("Zoë's $PATH/out")));
    assert!(text_of(&typeset.pdf).contains("[1] John W. Tukey"));
    assert_eq!(folder.describe(&typeset.warnings[0]), format!("{tex}:3: reference `no` is undefined"));
}

#[test]
fn a_latexmkrc_is_obeyed_but_cannot_move_the_output() {
    let rc = "$out_dir = 'build'; $aux_dir = 'aux'; ensure_path('TEXINPUTS', './texts//');";
    let folder = Folder::with(&[
        ("p.tex", &article("\\input{who}")),
        ("texts/who.tex", "From \\ifdefined\\pdftexversion pdfTeX\\fi."),
        ("latexmkrc", rc),
    ]);
    let typeset = folder.typeset("p.tex", "out", true).unwrap();
    assert_eq!((text_of(&typeset.pdf), typeset.pdf), ("From pdfTeX. 1".into(), folder.path("out/p.pdf")));
}

#[test]
fn an_error_in_an_input_file_points_there() {
    let (place, problem) = failure(&[("p.tex", &article("\\input{sub/part}")), ("sub/part.tex", "Fine\nA \\oops b\n")]);
    assert_eq!(place, "sub/part.tex:2: Undefined control sequence");
    assert_eq!(problem.context.lines().map(str::trim).collect::<Vec<_>>(), ["l.2 A \\oops", "b"]);
}

#[test]
fn a_missing_package_points_at_its_line_and_says_how_to_install_it() {
    let (place, problem) = failure(&[("p.tex", "\\documentclass{article}\n\\usepackage{absent}\n\n\\begin{document}")]);
    assert_eq!(place, "p.tex:2: File `absent.sty' not found");
    assert!(problem.hint.unwrap().contains("tlmgr search --global --file /absent.sty"));
}

#[test]
fn a_runaway_argument_points_at_its_opening_brace() {
    let unclosed = "One\n\\textbf{never \\emph{closed}\n\nMore";
    let (place, _) = failure(&[("p.tex", &article(unclosed))]);
    assert_eq!(place, "p.tex:4: File ended while scanning use of \\textbf");
    let (place, _) = failure(&[("p.tex", &article("\\input{part}")), ("part.tex", unclosed)]);
    assert_eq!(place, "part.tex:2: File ended while scanning use of \\textbf");
}

#[test]
fn a_document_without_an_end_or_without_pages_says_so() {
    let (place, _) = failure(&[("p.tex", "\\documentclass{article}\\begin{document}Text")]);
    assert_eq!(place, "p.tex:0: the file ends without \\end{document}");
    assert_eq!(failure(&[("p.tex", &article(""))]).0, "p.tex:0: LaTeX made no pages");
}

#[test]
fn a_broken_bibliography_points_at_its_line_and_a_missing_one_is_named() {
    let body = article("\\cite{tukey}\\bibliographystyle{plain}\\bibliography{refs}");
    let (place, _) = failure(&[("p.tex", &body), ("refs.bib", &BOOK.replace("Wesley},", "Wesley}"))]);
    assert_eq!(place, "refs.bib:2: BibTeX: I was expecting a `,' or a `}'");
    // Whether latexmk then fails or only warns depends on its version.
    let problems = match Folder::with(&[("p.tex", &body)]).typeset("p.tex", "out", true) {
        Ok(typeset) => typeset.warnings,
        Err(problem) => vec![problem],
    };
    assert_eq!(problems.last().unwrap().message, "cannot find the bibliography `refs.bib`");
}
