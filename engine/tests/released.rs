//! What was written against version 0.1.0 still compiles and works.
#![allow(unused_imports)]

use orchestrate_engine::build::links::{Evidence as _, Link as _, Links as _, conflict as _};
use orchestrate_engine::build::{
    Assessment as _, Summary as _, Verdict as _, assess as _, build as _, nearest as _, select as _,
};
use orchestrate_engine::code::Mentions as _;
use orchestrate_engine::code::vocabulary::{
    ACT_AT_ONCE as _, ATTACH_PACKAGES as _, BASE_PACKAGES as _, CALL_BY_NAME as _, CHANGE_PROCESS as _,
    CHANGE_SETTINGS as _, FIND_NAMESPACE as _, FORK as _, IMPLICIT_CLASSES as _, INSPECT_PROCESS as _,
    INTERPRETERS as _, LOADING_CALLS as _, READ_CLOCK as _, READ_DATABASE as _, READ_DEVICES as _, READ_FOLDER as _,
    READ_LAST_LATTICE as _, READ_LINKS as _, READ_OPTIONS as _, READ_SIZES as _, READ_TIMES as _, SHOW_SOURCE as _,
    SQL_CHANGES as _, TOLERATE_ABSENCE as _, is_base as _, is_dynamic as _, is_name_of_old_setting as _,
    is_plot_part as _, is_setter as _, lists_names as _,
};
use orchestrate_engine::config::{
    Cache as _, Config as _, FILE as _, Globs as _, Resources as _, Slurm as _, Step as _, Tolerance as _, Tracer as _,
    Verify as _, Weaver as _,
};
use orchestrate_engine::diagnostic::{Diagnostic as _, Result as _, Span as _};
use orchestrate_engine::doctor::{Finding as _, Health as _, examine as _};
use orchestrate_engine::document::prose::{Position as _, splice as _};
use orchestrate_engine::document::{
    Chunk as _, Document as _, Format as _, Inline as _, MAX_BYTES as _, Weaver as _, script_strings as _,
    script_written_names as _,
};
use orchestrate_engine::environment::{
    AFFECT_RESULTS as _, OBEYED_BY_R as _, asked_by_programs as _, describes_surroundings as _, find_program as _,
    fingerprint as _, is_on_path as _, matches as _,
};
use orchestrate_engine::event::{Event as _, How as _, JobState as _, OpenFiles as _, Place as _, Tally as _};
use orchestrate_engine::files::{
    Disk as _, Earlier as _, Effect as _, FileName as _, FileUse as _, Ledger as _, Output as _, Scrutiny as _,
    Settlement as _, SharedLedger as _, State as _, VARIABLES as _, close_journals as _, end_rewriting as _,
    hash_listing as _, is_listed as _, named_paths as _, normalise as _, paths_in_command as _, restore_inputs as _,
    sweep as _, unfinished_outputs as _, untold_copies as _,
};
use orchestrate_engine::housekeeping::bounds::enforce as _;
use orchestrate_engine::housekeeping::check::{Findings as _, check as _};
use orchestrate_engine::housekeeping::entries::{Entry as _, Filter as _, list as _, remove as _};
use orchestrate_engine::housekeeping::pins::{pin as _, selected as _, unpin as _};
use orchestrate_engine::housekeeping::{Freed as _, RESULT_GONE as _, collect_garbage as _};
use orchestrate_engine::install::{
    advice as _, missing_latex as _, missing_pandoc as _, missing_r as _, package_advice as _,
};
use orchestrate_engine::interpreter::{
    Console as _, ForkRequest as _, Incoming as _, Interpreter as _, Pipes as _, spawn as _, temporary_folder as _,
};
use orchestrate_engine::latex::{
    Execute as _, Problem as _, Typeset as _, Typesetter as _, command as _, source_line as _,
};
use orchestrate_engine::policy::{
    PINS as _, Pin as _, Policy as _, Rule as _, now as _, parse_duration as _, parse_size as _,
};
use orchestrate_engine::project::Project as _;
use orchestrate_engine::rds::{
    Cell as _, Contents as _, Input as _, Landmarks as _, Node as _, Reply as _, Shape as _, read_message as _,
    read_value as _,
};
use orchestrate_engine::remote::{Exchange as _, Remote as _, pull as _, push as _, required as _};
use orchestrate_engine::service::console::serve as _;
use orchestrate_engine::service::package::{FILES as _, NAME as _, identity as _, install as _, write_source as _};
use orchestrate_engine::service::{Host as _, UNIT as _, answer as _};
use orchestrate_engine::site::{
    Caller as _, Executor as _, Halt as _, Options as _, Site as _, Target as _, store_folder as _,
};
use orchestrate_engine::slurm::{check as _, run_job as _};
use orchestrate_engine::stage::{
    CAUSES as _, Checker as _, Failure as _, Known as _, Outcome as _, Record as _, Source as _, Task as _,
    is_prose_edit as _, output_names as _, recipe as _, update as _,
};
use orchestrate_engine::standby::Standby as _;
use orchestrate_engine::subject::{Read as _, Reason as _, Subject as _};
use orchestrate_engine::trace::{
    Footprint as _, Mark as _, Origin as _, Reuse as _, SLOW as _, Setting as _, Trace as _, Value as _,
};
use orchestrate_engine::tracer::{
    Access as _, Divert as _, Observer as _, Traced as _, available as _, is_closed as _, spawn as _,
    spawn_with_folder as _,
};
use orchestrate_engine::unit::{Kind as _, Scan as _, Stage as _, Unit as _, discover as _, named_source as _};
use orchestrate_engine::values::{
    Answer as _, Leeway as _, Likeness as _, Reader as _, Request as _, Scope as _, Stored as _,
};
use orchestrate_engine::verify::{
    Baseline as _, Cause as _, Data as _, Difference as _, Finding as _, Night as _, Outcome as _, Phase as _,
    Place as _, Provenance as _, Report as _, Side as _, Stale as _, UnitReport as _, Version as _, verify as _,
};
use orchestrate_engine::view::clean::{Plan as _, Spared as _, plan as _, remove as _};
use orchestrate_engine::view::forecast::{Cause as _, Expression as _, Forecast as _, Standing as _};
use orchestrate_engine::view::map::{Edge as _, Level as _, Map as _, Node as _, kind_name as _, mark_name as _};
use orchestrate_engine::view::selector::{Part as _, Selection as _, resolve as _, resolve_one as _};
use orchestrate_engine::view::stored::{Named as _, values as _};
use orchestrate_engine::view::survey::{Estimate as _, Prospect as _, Survey as _};
use orchestrate_engine::view::why::{
    Explainer as _, Explanation as _, Link as _, Nearest as _, without_comments_above as _,
};
use orchestrate_engine::view::{open as _, open_with_targets as _, take_all_as_built as _};
use orchestrate_engine::watch::{
    Catalogue as _, Entry as _, Report as _, Request as _, Stop as _, Stopper as _, watch as _,
};
use orchestrate_engine::weave::outline::Detail as _;
use orchestrate_engine::weave::outline::kind::{CHUNK as _, EXPRESSION as _, FIGURE as _, FILE as _, INLINE as _};
use orchestrate_engine::weave::{
    DISTRUSTED as _, Flavour as _, Habits as _, Job as _, Splicing as _, Woven as _, weave as _,
};
use orchestrate_engine::workspace::{STORE as _, Workspace as _};
use orchestrate_engine::world::{
    Binding as _, CHUNK_DEVICE as _, Context as _, OWN_DEVICE as _, Packages as _, Recipe as _, SEED as _,
    Variables as _, World as _, is_cell as _, is_hidden as _, is_native as _, state_of as _, unseeded as _,
};
use orchestrate_engine::{Edge as _, Fingerprint as _, Graph as _, Node as _, StageId as _, Store as _};

use std::path::Path;

use orchestrate_engine::rds::{Input, Node, Reply, read_message};
use orchestrate_engine::site::{Options, Site};
use orchestrate_engine::{config, project, service, tracer, view, workspace};

struct Host<'a>(&'a Site);

impl service::Host for Host<'_> {
    fn site(&self) -> &Site {
        self.0
    }

    fn may_write(&self) -> bool {
        false
    }

    fn tracks(&self, _: &Path) -> bool {
        true
    }

    fn accesses(&mut self, _: &Node) -> Vec<tracer::Access> {
        Vec::new()
    }
}

#[test]
fn a_host_of_that_version_gets_its_answer() {
    let folder = tempfile::tempdir().unwrap();
    let (path, code) = (
        folder.path().join("request"),
        "serialize(list(op = 'service', verb = 'scope', folder = '.', \
        temporary = '/t', document = 'a.Rmd'), file(commandArgs(TRUE), 'wb'), xdr = FALSE); closeAllConnections()",
    );
    assert!(std::process::Command::new("Rscript").args(["-e", code]).arg(&path).output().unwrap().status.success());
    let request = read_message(&mut Input::new(std::fs::File::open(path).unwrap())).unwrap();
    let workspace = workspace::Workspace::new(folder.path(), config::Config::default()).unwrap();
    let project = project::Project::inspect(&workspace, Options::default()).unwrap();
    let Reply::Named(fields) = service::answer(&mut Host(&project.site), &request) else { panic!("no answer") };
    assert!(matches!(&fields[0].1, Reply::Strings(lines) if lines[0] == b"nothing is stored for `a.Rmd`"));
}

#[test]
fn fields_and_methods_keep_their_names() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("a.Rmd"), "Text.").unwrap();
    let project = view::open(&workspace::Workspace::find(folder.path()).unwrap(), Options::default()).unwrap();
    let survey = view::survey::Survey::of_all(&project).unwrap();
    assert_eq!(survey.project.units[0].name, "a.Rmd");
    let links = orchestrate_engine::build::links::Links::of(&project, &Default::default());
    assert_eq!(links.into_unit(0).count(), 0);
    assert!(!orchestrate_engine::world::World::default().packages.is_installed("absent"));
}
