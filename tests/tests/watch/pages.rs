//! The preview, in a real browser.

use orchestrate_tests::{Flavour, Paper, Sandbox};

use crate::browser::Browser;
use crate::watcher::{Watcher, sweave};

fn url(watcher: &mut Watcher) -> String {
    watcher.event("serving")["url"].as_str().unwrap().to_owned()
}

#[test]
fn html_is_listed_and_reloads_where_it_was_scrolled_to() {
    let paper = Paper::new(Flavour::Render).header("output:\n  html_document: { theme: null, self_contained: false }");
    let sandbox = Sandbox::with(&paper.prose("Draft 0.").figure("plot(1)").prose(&"A paragraph.\n\n".repeat(200)));
    let mut watcher = Watcher::start(&sandbox, &["--serve", "0"]);
    let Some(mut browser) = Browser::open(&url(&mut watcher)) else { return };
    watcher.build().exits(0);
    browser.wait_until("$('.index a').textContent == 'paper.Rmdpaper.html' && !$('.index a').click()");
    browser.wait_until("$('iframe').style.visibility == '' && inner.document.querySelector('img').naturalWidth > 0");
    browser.run("inner.scrollTo(0, 1500)");
    sandbox.revise("Draft 0", "Draft 1");
    browser.wait_until("inner.document.body.textContent.includes('Draft 1')");
    assert_eq!(browser.run("inner.scrollY"), 1500);
    assert!(!sandbox.read("paper.html").contains("page.js"));
}

#[test]
fn what_runs_and_what_failed_is_shown_over_the_page_as_text() {
    let sandbox = sweave("'<b>first</b>'");
    std::fs::rename(sandbox.path("paper.Rnw"), sandbox.path("a&b #1.Rnw")).unwrap();
    let mut watcher = Watcher::start(&sandbox, &["--weave-only", "--serve", "0"]);
    let Some(mut browser) = Browser::open(&url(&mut watcher)) else { return };
    browser.wait_until("!$('.index a').click()");
    browser.wait_until("$('main pre').textContent.includes('<b>first</b>')");
    sandbox.edit("a&b #1.Rnw", "'<b>first</b>'", "Sys.sleep(nchar('<b>') * 200)");
    browser.wait_until("$('#status').textContent.includes(`Sys.sleep(nchar('<b>')`)");
    sandbox.edit("a&b #1.Rnw", "Sys.sleep(nchar('<b>') * 200)", "stop('<b>broken</b>')");
    browser.wait_until("!$('#errors').hidden && $('#errors').textContent.includes('<b>broken</b>')");
    assert_eq!(browser.run("!$('b') && $('main pre').textContent.includes('first')"), true);
    sandbox.edit("a&b #1.Rnw", "stop(", "c(");
    browser.wait_until("$('#errors').hidden && $('main pre').textContent.includes('broken')");
    drop(watcher);
    browser.wait_until("$('#status').textContent.includes('not running')");
}

#[test]
fn a_pdf_reloads_where_it_was_scrolled_to() {
    let sandbox = Sandbox::with(&Paper::new(Flavour::Sweave).prose("One. \\newpage Two. \\newpage Three."));
    if ["pdflatex", "pdftoppm"].iter().any(|program| sandbox.program(program).arg("-v").output().is_err()) {
        return eprintln!("skipped: it needs LaTeX and Poppler");
    }
    let mut watcher = Watcher::start(&sandbox, &["--serve", "0"]);
    let Some(mut browser) = Browser::open(&(url(&mut watcher) + "view/paper.Rnw")) else { return };
    browser.wait_until("$('.pages').children.length == 3 && $('img').naturalWidth > 0");
    browser.run("$('main').scrollTop = 1500");
    sandbox.revise("Three.", "Three. \\undefinedcommand");
    browser.wait_until("$('#errors').textContent.includes('LaTeX')");
    sandbox.revise("\\undefinedcommand", "\\newpage Four.");
    browser.wait_until("$('.pages').children.length == 4 && $('#errors').hidden");
    assert_eq!(browser.run("$('main').scrollTop"), 1500);
}
