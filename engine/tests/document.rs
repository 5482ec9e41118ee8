//! What the scanner reads from a document.

use orchestrate_engine::source::document::prose::{Position, splice};
use orchestrate_engine::source::document::{Chunk, Inline, MAX_BYTES, script_strings, script_written_names};
use orchestrate_engine::source::{Document, Format, Weaver};
use proptest::prelude::*;

fn parse(text: &str, format: Format) -> Document {
    Document::parse(text.as_bytes(), format).unwrap()
}

#[test]
fn chunks_and_inline_code_keep_their_lines() {
    let text = "\u{FEFF}Sum `r 1 + 1`.\r\n\r\n> ```{r fit, fig.cap='a, b'}\r\n> x <- 1\r\n>\r\n> ```\r\n\
                ````{Python}\r\n#| label: py\r\n\r\n```\r\n````\r\n`r x`";
    let document = parse(text, Format::Rmd);
    let chunk = |label: &str, engine: &str, header_line, first_code_line, code: &[&str], options: &str| Chunk {
        label: Some(label.into()),
        engine: engine.into(),
        header_line,
        first_code_line,
        code: code.iter().map(|line| line.to_string()).collect(),
        options: options.into(),
    };
    assert_eq!(
        document.chunks(),
        [chunk("fit", "r", 3, 4, &["x <- 1", ""], "fit, fig.cap='a, b'"), chunk("py", "python", 7, 10, &["```"], "")]
    );
    assert_eq!(document.inline(), [Inline { line: 1, code: "1 + 1".into() }, Inline { line: 12, code: "x".into() }]);
}

#[test]
fn latin1_is_read_and_utf16_or_a_huge_file_is_explained() {
    assert_eq!(Document::parse(b"<<>>=\n'\xE9'\n@ text\n", Format::Rnw).unwrap().chunks()[0].code, ["'é'"]);
    assert!(Document::parse(b"\xFF\xFEa\0", Format::Rmd).unwrap_err().message.contains("UTF-16"));
    assert!(Document::parse(&vec![b'a'; MAX_BYTES + 1], Format::Rmd).unwrap_err().message.contains("32 MiB"));
}

#[test]
fn the_weaver_is_told_from_the_text() {
    let (sweave, knitr) = (Some(Weaver::Sweave), Some(Weaver::Knitr));
    for (text, expected) in [
        ("% !Rnw weave = knitr\n\\SweaveOpts{echo=TRUE}", knitr),
        ("% !Rnw weave = Sweave\n<<fig.cap='a'>>=\n@", sweave),
        ("%\\VignetteEngine{knitr::knitr}", knitr),
        ("\\SweaveOpts{concordance=TRUE}\n<<results='asis'>>=\n@", knitr),
        ("<<a, echo=-1>>=\n@", knitr),
        ("<<a, message=FALSE>>=\n@", knitr),
        ("<<>>=\nknitr::opts_chunk$set(echo = FALSE)\n@", knitr),
        ("<<a, fig=TRUE, fig.width=4>>=\n@", sweave),
        ("<<results=tex>>=\nknitr::kable(x)\n@", sweave),
        ("\\usepackage{Sweave}", sweave),
        ("<<a, cache=TRUE, cache.always=TRUE,>>=\nknitr::kable(x) # opts_chunk$set\n@", None),
    ] {
        assert_eq!(parse(text, Format::Rnw).weaver(), expected, "{text}");
    }
}

#[test]
fn includes_are_found_in_every_spelling() {
    let text = "```{r, child=c('a.Rmd', \"b.Rmd\")}\n```\n```{r}\n#| child:\n#|   - c.Rmd\n#|   - 'd.Rmd'\n```\n\
                ```{r}\n#| echo=FALSE, child='e.Rmd'\n```\n```{r}\nknit_expand('f.Rmd', data = 'x.csv')\n```\n\
                `r knitr::knit_child(file.path('sub', 'g.Rmd'))`";
    let document = parse(text, Format::Rmd);
    assert_eq!(document.includes(), ["a.Rmd", "b.Rmd", "c.Rmd", "d.Rmd", "e.Rmd", "f.Rmd", "sub/g.Rmd"]);
    assert_eq!(document.verbatim_includes(), ["a.Rmd", "b.Rmd", "c.Rmd", "d.Rmd", "e.Rmd"]);
    assert_eq!(parse(" \\SweaveInput{a.Rnw}\n% \\SweaveInput{b.Rnw}", Format::Rnw).includes(), ["a.Rnw"]);
}

#[test]
fn written_names_are_told_from_read_ones() {
    let code = r#"saveRDS(read.csv("in.csv"), file.path("out", "fit.rds")) # "no.csv"
                  cat("see a.txt", file = 'log.txt'); ggplot2::ggsave(r"(p.png)"); print("Done."); x["0.5"]"#;
    assert_eq!(script_strings(code), ["in.csv", "out/fit.rds", "see a.txt", "log.txt", "p.png"]);
    assert_eq!(script_written_names(code), ["out/fit.rds", "log.txt", "p.png"]);
}

fn markup() -> impl Strategy<Value = Vec<u8>> {
    let words = "\n~\n~\n~\r\n~```~`~{r~}~```{r}\n~`r ~<<~>>=~@~\\Sexpr{~%~#| ~child~: ~!expr~=~,~'~\"~r\"(~(~)~\\~ ~> ~é~---~\
                 a.csv~\\begin{document}~\\SweaveInput{";
    let word = prop::sample::select(words.split('~').map(Vec::from).collect::<Vec<_>>());
    prop::collection::vec(prop_oneof![30 => word, 1 => any::<u8>().prop_map(|byte| vec![byte])], 0..60)
        .prop_map(|words| words.concat())
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 1500, failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_text_scans_and_splices_without_a_panic(old in markup(), tail in markup()) {
        let new = [&old[..], &tail].concat();
        for (format, weaver) in [(Format::Rmd, Weaver::Knitr), (Format::Rnw, Weaver::Knitr), (Format::Rnw, Weaver::Sweave)] {
            if let Ok(document) = Document::parse_for(&new, format, Some(weaver)) {
                let strings = document.strings();
                prop_assert!(document.written_names().iter().all(|name| strings.contains(name)));
                prop_assert!(document.verbatim_includes().len() <= document.includes().len());
                prop_assert!(document.chunks().iter().all(|chunk| chunk.header_line < chunk.first_code_line));
            }
            for position in [Position::Main, Position::Included] {
                splice(&old, &new, &new, format, weaver, position);
                prop_assert!(splice(&old, &old, &new, format, weaver, position).is_none_or(|same| same == new));
            }
        }
    }
}
