//! The benchmark: times `orchestrate` beside other tools on the same sources, in one run, and prints a Markdown table.
//! Run it with `just bench [WORKLOAD...]`. `docs/performance.md` has the current figures.

mod finished;
mod folder;
mod quarto;
mod workloads;

/// What we take and what another tool does.
pub struct Row {
    pub work: String,
    pub against: &'static str,
    pub ours: f64,
    pub theirs: f64,
    pub unit: &'static str,
}

fn main() {
    let wanted: Vec<String> = std::env::args().skip(1).collect();
    if let Some(unknown) = wanted.iter().find(|name| !workloads::ALL.iter().any(|(known, _)| known == name)) {
        eprintln!("there is no workload `{unknown}`; there are {:?}", workloads::ALL.map(|(name, _)| name));
        std::process::exit(2);
    }
    // The first build on a machine compiles the R runtime, once.
    folder::Folder::with("warm.Rnw", "<<>>=\n1\n@\n").build();
    println!("| Work | Against | orchestrate | The other | Ratio |\n|---|---|--:|--:|--:|");
    for (_, workload) in
        workloads::ALL.iter().filter(|(name, _)| wanted.is_empty() || wanted.iter().any(|wanted| wanted == name))
    {
        for Row { work, against, ours, theirs, unit } in workload() {
            println!("| {work} | {against} | {ours:.3} {unit} | {theirs:.3} {unit} | {:.3} |", ours / theirs);
        }
    }
}
