//! Shows a PDF as images of its pages, by Poppler's tools. A browser's own viewer forgets its place on a reload.

use std::path::Path;
use std::process::{Command, Stdio};

/// Sharp on a dense screen at the width that the page gives it.
const PIXELS_ACROSS: &str = "1700";

fn output(program: &str, arguments: &[&str], pdf: &Path) -> Option<Vec<u8>> {
    let output = Command::new(program).args(arguments).arg(pdf).stdin(Stdio::null()).output().ok()?;
    output.status.success().then_some(output.stdout)
}

/// The width and height of each page. `None` without Poppler, or for a file that it cannot read.
pub fn page_sizes(pdf: &Path) -> Option<Vec<(f64, f64)>> {
    let text = output("pdfinfo", &["-f", "1", "-l", "100000"], pdf)?;
    let mut sizes: Vec<(f64, f64)> = Vec::new();
    for line in String::from_utf8_lossy(&text).lines() {
        match line.split_whitespace().collect::<Vec<_>>()[..] {
            ["Page", _, "size:", width, "x", height, ..] => sizes.push((width.parse().ok()?, height.parse().ok()?)),
            ["Page", _, "rot:", "90" | "270"] => sizes.last_mut().into_iter().for_each(|size| *size = (size.1, size.0)),
            _ => {}
        }
    }
    (!sizes.is_empty()).then_some(sizes)
}

/// A JPEG, which is several times quicker to make than a PNG. Pages count from 1.
pub fn page_image(pdf: &Path, page: u32) -> Option<Vec<u8>> {
    let page = page.to_string();
    let format = ["-jpeg", "-jpegopt", "quality=92", "-scale-to-x", PIXELS_ACROSS, "-scale-to-y", "-1"];
    output("pdftoppm", &[&format[..], &["-singlefile", "-f", &page, "-l", &page]].concat(), pdf)
}
