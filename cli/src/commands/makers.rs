//! When to tell of scripts and Makefile rules that seem to make what documents read.

use orchestrate_engine::build::{Options, Summary, makers};
use orchestrate_engine::model::Event;

use super::Call;

/// The warnings to show after a build. Each is given once, so none is spent on a build that would not show it; and a
/// build with nothing to do does not look.
pub fn untold(call: &Call, options: &Options, summary: &Summary) -> impl Iterator<Item = Event> {
    let looks = !call.global.quiet && !summary.interrupted && summary.built + summary.failed > 0;
    // A guess that cannot be made is no failure of the build.
    let warnings = looks.then(|| makers::untold(&call.workspace()?, options)).and_then(Result::ok);
    warnings.into_iter().flatten().map(|diagnostic| Event::Notice { unit: None, diagnostic })
}
