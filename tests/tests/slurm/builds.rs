//! Jobs that succeed.

use orchestrate_tests::{Flavour, Paper, Sandbox};

use crate::{SLURM, on_cluster, slurm, submitted};

const CONFIG: &str = "scripts: [clean.R]
steps: [{ name: extract, run: 'sort raw.txt > sorted.txt' }]
slurm:
  partition: short
  time: '5:00'
  preamble: ['export R_PLACE=node', 'PATH=$PATH:/nowhere']
  units: { clean.R: { cpus: 2, mem: 400M } }";

fn fill(sandbox: Sandbox) -> Sandbox {
    sandbox.move_to("it's 100%j $odd").config(CONFIG).file("raw.txt", "2\n1\n");
    sandbox.file("clean.R", "saveRDS(scan('sorted.txt') * 2, 'clean.rds')\n");
    sandbox
}

#[test]
#[ignore = "needs scripts/with-slurm"]
fn several_units_give_the_bytes_of_a_local_build_and_only_stale_ones_are_submitted() {
    let paper = Paper::new(Flavour::Sweave)
        .prose("Some words.")
        .chunk("d <- readRDS('clean.rds')\nfit <- slow('fit', rep(d, 1e4))\nother <- slow('other', 5)")
        .chunk("sum(fit) + other");
    let (cluster, local) = (fill(on_cluster(&paper)), fill(Sandbox::with(&paper)));
    let build = || cluster.try_build(&SLURM).exits(0);

    let first = build().ran(["fit", "other"]);
    assert_eq!(submitted(&first), ["extract", "clean.R", "paper.Rnw"]);
    assert!(["queued", "running"].iter().all(|state| first.fields("job", "state").contains(&state.to_string())));
    let job = first.events("job").into_iter().find(|event| event["unit"] == "clean.R").unwrap();
    let asked = ["--noheader", "--states=all", "--format=%c %m %l", "--jobs", job["id"].as_str().unwrap()];
    assert_eq!(slurm(&cluster, "squeue", &asked), "2 400M 5:00");
    local.build();
    for name in ["sorted.txt", "clean.rds", "paper.tex"] {
        assert_eq!(std::fs::read(cluster.path(name)).unwrap(), std::fs::read(local.path(name)).unwrap(), "{name}");
    }

    assert!(submitted(&build()).is_empty());
    cluster.remove("paper.tex");
    assert!(submitted(&build()).is_empty());
    cluster.revise("Some words", "Other words");
    assert!(submitted(&build().prints("spliced")).is_empty());
    cluster.revise("+ other", "- other");
    assert_eq!(submitted(&build().ran([])), ["paper.Rnw"]);
    cluster.file("raw.txt", "3\n1\n");
    assert_eq!(submitted(&build().ran(["fit"])).len(), 3);
    cluster.build().started_r(0);
    assert_eq!(std::fs::read_dir(cluster.path(".orchestrate/jobs")).unwrap().count(), 0);
}

#[test]
#[ignore = "needs scripts/with-slurm"]
fn verify_builds_in_a_job() {
    let sandbox = on_cluster(&Paper::new(Flavour::Sweave).chunk("1 + 1"));
    sandbox.build();
    sandbox.run(&["verify", "--executor", "slurm"]).exits(0).says("Queued paper.Rnw as job");
}

#[test]
#[ignore = "needs scripts/with-slurm"]
fn a_build_with_no_cache_leaves_no_store() {
    let sandbox = on_cluster(&Paper::new(Flavour::Sweave).chunk("1 + 1"));
    let run = sandbox.try_build(&["--executor", "slurm", "--no-cache"]).exits(0);
    assert_eq!(submitted(&run), ["paper.Rnw"]);
    assert_eq!(sandbox.files().into_keys().collect::<Vec<_>>(), ["orchestrate.yaml", "paper.Rnw", "paper.tex"]);
}
