//! LaTeX prints the day of its run under a title. To tell that from a real difference, this typesets the document
//! once more, as on the day of the PDF that it is compared with.

use std::process::{Command, Stdio};

use orchestrate_store::StageId;

use super::meaning::creation_day;
use super::snapshot::Build;
use crate::disk::temporary_folder;
use crate::model::FileName;
use crate::render::latex;

/// `None` if both PDFs are of one day, or it cannot be done.
pub fn typeset_as_of(old: &[u8], new: &[u8], build: &Build, unit: &str) -> Option<Vec<u8>> {
    let day = creation_day(old).filter(|day| Some(*day) != creation_day(new) && build.replica.is_some())?;
    // Told the time this way, TeX takes it as UTC.
    let noon = format!("{day}T12:00:00Z").parse::<jiff::Timestamp>().ok()?.as_second().to_string();
    let weave = &build.run(&StageId { unit: unit.to_owned(), stage: "weave".into() })?.record;
    let (tex, folder) = (build.root.join(weave.principal.first()?.path()), temporary_folder().ok()?);
    let typesetter = latex::command(&tex, weave.r_share.as_ref().map(FileName::path), folder.path())?;
    let typeset = typesetter.run(&mut |mut command: Command| {
        command.env("SOURCE_DATE_EPOCH", &noon).env("FORCE_SOURCE_DATE", "1").stdin(Stdio::null());
        let output = command.output()?;
        Ok((output.status, String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned()))
    });
    std::fs::read(typeset.ok()?.pdf).ok()
}
