//! Embeds a figure in the page. It always goes into an `<img>`, where even an SVG runs no script.

use std::io::Write;
use std::process::{Command, Stdio};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::markup::escape;

/// Programs that read a PDF and write its first page as a PNG. Browsers show no PDF as an image.
const RASTERISERS: &[&[&str]] = &[
    &["pdftoppm", "-png", "-singlefile", "-scale-to", "900"],
    &["gs", "-q", "-dSAFER", "-dBATCH", "-dNOPAUSE", "-sDEVICE=png16m", "-dLastPage=1", "-r96", "-sOutputFile=-", "-"],
];

pub fn embed(extension: &str, bytes: &[u8], label: &str) -> String {
    let image = |kind: &str, bytes: &[u8]| {
        format!(r#"<img alt="{}" src="data:image/{kind};base64,{}">"#, escape(label), STANDARD.encode(bytes))
    };
    match extension {
        "png" | "gif" | "bmp" | "jpeg" => image(extension, bytes),
        "jpg" => image("jpeg", bytes),
        "svg" => image("svg+xml", bytes),
        _ => {
            let page = RASTERISERS.iter().find_map(|command| rasterise(command, bytes));
            let (extension, data) = (escape(extension), STANDARD.encode(bytes));
            format!(
                r#"{}<a download="figure.{extension}" href="data:application/octet-stream;base64,{data}">Save the .{extension} file</a>"#,
                page.map_or(String::new(), |page| image("png", &page)),
            )
        }
    }
}

fn rasterise(command: &[&str], bytes: &[u8]) -> Option<Vec<u8>> {
    let mut program = Command::new(command[0]);
    let mut child =
        program.args(&command[1..]).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().ok()?;
    let mut input = child.stdin.take()?;
    let output = std::thread::scope(|scope| {
        scope.spawn(move || input.write_all(bytes).ok());
        child.wait_with_output().ok()
    })?;
    output.stdout.starts_with(b"\x89PNG").then_some(output.stdout)
}
