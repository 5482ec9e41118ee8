//! Each rule lets its own kind of difference pass, and nothing else.

use lopdf::{Document, Object, Stream, dictionary};
use proptest::prelude::*;

use super::*;

fn rules(tolerance: f64) -> Rules {
    Rules { leeway: Leeway { tolerance, incidental: Vec::new() }, incidental: Vec::new() }
}

fn pdf(date: &str, path: &str, tag: &str, page: &str) -> Vec<u8> {
    let (mut document, mut bytes, text) = (Document::with_version("1.5"), Vec::new(), Object::string_literal::<&str>);
    let page = document.add_object(Stream::new(dictionary! { "PTEX.FileName" => text(path) }, page.repeat(99).into()));
    let root =
        document.add_object(dictionary! { "Type" => "Catalog", "Pages" => page, "BaseFont" => format!("{tag}+A") });
    let info = document.add_object(dictionary! { "CreationDate" => text(date) });
    document.trailer = dictionary! { "Root" => root, "Info" => info, "ID" => vec![text(tag), text(tag)] };
    document.compress();
    document.save_modern(&mut bytes).unwrap();
    bytes
}

#[test]
fn dates_ids_and_paths_in_a_compressed_pdf_do_not_count() {
    let old = pdf("D:20200102030405Z", "/a/b.pdf", "ABCDEF", "(1) Tj");
    let new = |page| pdf("D:20240102030405Z", "/long/b.pdf", "UVWXYZ", page);
    assert!(rules(0.0).same_file(&old, &new("(1) Tj")));
    assert!(!rules(0.0).same_file(&old, &new("(2) Tj")));
    assert_eq!(creation_day(&old), Some(jiff::civil::date(2020, 1, 2)));
}

#[test]
fn a_date_on_a_page_counts() {
    assert!(
        !rules(0.0).same_file(&pdf("", "", "", "/CreationDate (D:2020)"), &pdf("", "", "", "/CreationDate (D:2021)"))
    );
}

#[test]
fn the_time_of_a_png_does_not_count() {
    let png = |time: u8, pixel: u8| {
        [&b"\x89PNG\r\n\x1a\n\0\0\0\x01tIME"[..], &[time; 5], b"\0\0\0\x01IDAT", &[pixel; 5]].concat()
    };
    assert!(rules(0.0).same_file(&png(1, 1), &png(2, 1)));
    assert!(!rules(0.0).same_file(&png(1, 1), &png(1, 2)));
}

#[test]
fn a_widgets_id_counts_only_by_what_it_ties_together() {
    let page = |ids: [&str; 2]| ids.map(|id| format!("\"htmlwidget-{}\"", id.repeat(20))).concat().into_bytes();
    assert!(rules(0.0).same_file(&page(["a", "a"]), &page(["b", "b"])));
    assert!(!rules(0.0).same_file(&page(["a", "a"]), &page(["b", "c"])));
}

#[test]
fn the_random_ids_of_cells_do_not_count() {
    let is_ignored = |text: &str| {
        let [old, new] = ["0a1b2c3d", "4e5f6a7b"].map(|id| text.replace("ID", id));
        rules(0.0).same_file(old.as_bytes(), new.as_bytes())
    };
    let ids =
        ["::: {#ID .cell execution_count=1}", "<div id=\"ID\" class=\"cell\">", " \"id\": \"ID\",\n \"nbformat\": 4"];
    assert_eq!(ids.map(is_ignored), [true; 3]);
    assert_eq!(["<div id=\"ID\">", " \"id\": \"ID\",\n", "[1] ID"].map(is_ignored), [false; 3]);
}

#[test]
fn the_time_at_which_a_site_was_written_does_not_count() {
    let feed =
        |built: u8, published: u8| format!("<lastBuildDate>{built}</lastBuildDate><pubDate>{published}</pubDate>");
    assert_eq!(rules(0.0).printed(&feed(1, 1), &feed(2, 1)), Likeness::Same);
    assert_eq!(rules(0.0).printed(&feed(1, 1), &feed(1, 2)), Likeness::Different);
}

#[test]
fn the_folder_of_an_embedded_notebook_does_not_count() {
    let cell = |path: &str| format!("<div class=\"quarto-embed-nb-cell\" data-notebook=\"{path}\">").into_bytes();
    assert!(rules(0.0).same_file(&cell("/a/fit.qmd"), &cell("/copy/a/fit.qmd")));
    assert!(!rules(0.0).same_file(&cell("/a/fit.qmd"), &cell("/a/plot.qmd")));
}

#[test]
fn xtables_time_stamp_does_not_count() {
    let table =
        |time| format!("% latex table generated in R 4.2.2 by xtable 1.8-4 package\n% Fri Dec  4 {time} 2020\n1");
    assert_eq!(rules(0.0).printed(&table("10:00:00"), &table("11:00:01")), Likeness::Same);
}

#[test]
fn a_tolerance_applies_to_fractions_and_not_to_counts() {
    assert!(!rules(0.0).same_file(b"x 1.0000001", b"x 1.0000002"));
    assert!(rules(1e-6).same_file(b"x 1.0000001", b"x  1"));
    assert!(!rules(1e-6).same_file(b"x 1.0001", b"x 1.0002"));
    assert!(!rules(1e-6).same_file(b"id 100000001", b"id 100000002"));
}

proptest! {
    #![proptest_config(ProptestConfig { failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_damaged_file_is_the_same_as_itself(
        start in prop::sample::select(vec![&b"%PDF>>stream\n"[..], b"\x89PNG", b"PK\x03\x04PK\x05\x06", b"\x1f\x8b"]),
        rest in prop::collection::vec(prop_oneof![Just(0u8), any::<u8>()], 0..80),
    ) {
        let bytes = [start, &rest].concat();
        prop_assert!(rules(1e-6).same_file(&bytes, &bytes));
    }
}
