//! Small woven texts, with the lines that they came from.

use super::*;

fn origins(woven: &str, sources: &[(&str, &str)]) -> String {
    let sources: Vec<_> = sources.iter().map(|&(path, text)| (path.into(), text.to_owned())).collect();
    let place = |line| source_line(woven, line, &sources).map(|(file, line, _)| format!("{}:{line}", file.display()));
    (1..=woven.lines().count()).map(|line| place(line).unwrap()).collect::<Vec<_>>().join(" ")
}

#[test]
fn text_and_inline_code_map_to_their_line_and_output_to_its_chunk() {
    let source = "Intro\n<<a>>=\nx <- 1\nx\n@\nIt is \\Sexpr{x}.\n<<b, results=tex>>=\ntable()\n@\n\nEnd\n";
    let woven = "Intro\n> x\n[1] 1\nIt is 1.\n\\oops\n\nEnd\n";
    assert_eq!(origins(woven, &[("p", source)]), "p:1 p:2 p:2 p:6 p:7 p:7 p:11");
}

#[test]
fn adjacent_chunks_are_told_apart_by_their_echo() {
    let source = "<<a>>=\nf(1)\n@\n<<b>>=\ng(2)\n@\n<<c, echo=FALSE, results=tex>>=\nh()\n@\n";
    let woven = "\\begin{Sinput}\n> f(1)\n> g(2)\n\\end{Sinput}\n\\oops\n";
    assert!(origins(woven, &[("p", source)]).starts_with("p:1 p:1 p:4 "));
    assert!(origins(woven, &[("p", source)]).ends_with(" p:7"));
}

#[test]
fn included_files_map_to_themselves() {
    let part = ("sub/c.Rnw", "Same\n<<>>=\n1\n@\nChild\n");
    let woven = "Same\nMain\nSame\n[1] 1\nChild\nEnd\n";
    let expected = "p:1 p:2 sub/c.Rnw:1 sub/c.Rnw:2 sub/c.Rnw:5";
    let sweave = ("p", "Same\nMain\n\\SweaveInput{sub/c.Rnw}\nEnd\n");
    assert_eq!(origins(woven, &[sweave, part]), format!("{expected} p:4"));
    let knitr = ("p", "Same\nMain\n<<child='sub/c.Rnw'>>=\n@\nEnd\n");
    assert_eq!(origins(woven, &[knitr, part]), format!("{expected} p:5"));
}

#[test]
fn a_line_outside_the_file_has_no_source() {
    let sources = [(PathBuf::from("p"), "  One\n".to_owned())];
    assert_eq!(source_line("  One\n", 1, &sources), Some(("p".into(), 1, "  One".into())));
    assert_eq!(source_line("  One\n", 0, &sources), None);
    assert_eq!(source_line("  One\n", 2, &sources), None);
}

fn exact_lines(woven: &str, source: &str) -> Vec<usize> {
    origins_of(woven, &[source_of("p", source)]).into_iter().map(|origin| origin.unwrap().exact_line).collect()
}

fn source_of(path: &str, text: &str) -> (PathBuf, String) {
    (path.into(), text.to_owned())
}

#[test]
fn echoed_code_maps_to_its_own_line_and_its_output_follows_it() {
    let source = "A\n<<>>=\nx <- 1\n\nx\nx\n@\n\nB\n";
    let woven = "A\n\\begin{Schunk}\n> x <- 1\n> x\n[1] 1\n> x\n[1] 1\n\\end{Schunk}\n\nB\n";
    assert_eq!(exact_lines(woven, source), [1, 2, 3, 5, 5, 6, 6, 6, 8, 9]);
}

#[test]
fn knitrs_highlighted_code_is_recognised() {
    let source = "<<>>=\ny <- 2\nf(a_b %in% \"c\")$d # ~\n@\n";
    let woven = "\\hlstd{y} \\hlkwb{<-} \\hlnum{2}\n\
                 \\hlkwd{f}\\hlstd{(a_b} \\hlopt\\%in\\%} \\hlstr{\"c\"}\\hlstd{)}\\hlopt{\\$}\\hlstd{d} \\hlcom{# ~}\n";
    assert_eq!(exact_lines(woven, source), [2, 3]);
}

#[test]
fn hidden_chunks_in_a_row_each_get_what_they_printed() {
    let source = "<<setup, echo=FALSE>>=\nx <- 1\n@\n<<echo=FALSE, results=tex>>=\na()\n@\n\
                  <<echo=FALSE, results=tex>>=\nb()\n@\n<<cars, echo=FALSE, fig=TRUE>>=\nplot(x)\n@\n";
    let table = "% a table\n\\begin{table}\n1\n\\end{table}\n";
    let woven = format!("{table}{table}\\includegraphics{{p-cars}}\n");
    assert_eq!(exact_lines(&woven, source), [4, 4, 4, 4, 7, 7, 7, 7, 10]);
}

#[test]
fn a_child_under_a_computed_name_is_found_by_its_text() {
    let sources =
        [source_of("p", "Main\n<<child=name>>=\n@\nEnd\n"), source_of("c.Rnw", "One\n<<>>=\n1\n@\nTwo \\Sexpr{2}\n")];
    let found = origins_of("Main\nOne\n> 1\nTwo 2\nEnd\n", &sources).into_iter().flatten();
    assert_eq!(Vec::from_iter(found.map(|it| (it.source, it.exact_line))), [(0, 1), (1, 1), (1, 3), (1, 5), (0, 4)]);
}
