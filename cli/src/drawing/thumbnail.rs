//! Turns a stored figure into an image that a page can hold.

use std::path::Path;
use std::process::{Command, Stdio};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use orchestrate_engine::disk::temporary_folder;

/// A larger image would weigh the page down.
const LARGEST: usize = 1 << 20;

/// A `data:` address, or `None` if a browser could not show the figure.
pub fn address(name: &str, bytes: Vec<u8>) -> Option<String> {
    let (media, bytes) = match Path::new(name).extension()?.to_str()?.to_lowercase().as_str() {
        "pdf" => ("png", first_page(&bytes)?),
        "png" => ("png", bytes),
        "jpg" | "jpeg" => ("jpeg", bytes),
        "gif" => ("gif", bytes),
        "bmp" => ("bmp", bytes),
        // In an `img`, its scripts do not run.
        "svg" => ("svg+xml", bytes),
        _ => return None,
    };
    (bytes.len() <= LARGEST).then(|| format!("data:image/{media};base64,{}", STANDARD.encode(bytes)))
}

fn first_page(pdf: &[u8]) -> Option<Vec<u8>> {
    let folder = temporary_folder().ok()?;
    std::fs::write(folder.path().join("figure.pdf"), pdf).ok()?;
    let mut command = Command::new("pdftoppm");
    command.args(["-png", "-singlefile", "-scale-to", "480", "figure.pdf", "page"]).current_dir(folder.path());
    command.stdin(Stdio::null()).output().ok()?;
    std::fs::read(folder.path().join("page.png")).ok()
}
