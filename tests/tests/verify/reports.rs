//! The report for a terminal, a CI server and a browser.

use orchestrate_tests::Sandbox;

use crate::verdict::{sweave, weave};

#[test]
fn each_form_shows_both_values_and_keeps_users_text_as_text() {
    let sandbox = Sandbox::new();
    let code = r#"cat("</pre><script>alert(1)</script>]]>&\033[2J", runif(1), "\n")
        png("<b>.png"); plot(runif(3)); invisible(dev.off())"#;
    weave(sandbox.file("a<i>&\"b.Rnw", sweave(code)));
    let run = sandbox.run(&["verify", "--html", "out/page.html", "--junit", "out/junit.xml"]).exits(1);
    let run = run.prints("b.Rnw:3: the printed output differs; likely cause: an unseeded random generator");
    let run = run.prints("    - </pre>").prints("    + </pre>").prints("help: call set.seed()");
    let (page, junit) = (sandbox.read("out/page.html"), sandbox.read("out/junit.xml"));
    for text in [&page, &junit] {
        assert!(["<script", "<i>", "<b>.png", "]]>", "\x1b"].iter().all(|markup| !text.contains(markup)), "{text}");
        assert!(text.contains("&lt;script&gt;alert(1)"));
    }
    assert!(!run.stdout.contains('\x1b'));
    assert_eq!(page.matches("src=\"data:image/png;base64,").count(), 2);
    assert!(!page.contains("http:") && !page.contains("https:"));
    assert!(junit.contains(r#"tests="1" failures="1" errors="0""#) && junit.contains(r#"<failure type="unseeded""#));
}

#[test]
fn a_quiet_success_prints_nothing_so_that_cron_sends_no_mail() {
    let sandbox = Sandbox::new();
    let run = weave(sandbox.file("paper.Rnw", sweave("1"))).run(&["-q", "verify"]).exits(0);
    assert_eq!((run.stdout.as_str(), run.stderr.as_str()), ("", ""));
}
