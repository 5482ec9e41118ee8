//! `orchestrate graph`

use clap::{Args, ValueEnum};
use orchestrate_engine::build::{Target, selector};
use orchestrate_engine::inspect::map::{self, Map};
use orchestrate_engine::inspect::overview::Overview;
use orchestrate_engine::model::Result;

use super::status::Manner;
use super::{Call, Exit};
use crate::{drawing, output};

/// Print the graph of units, chunks, variables, files and figures
#[derive(Args)]
#[command(after_help = "Examples:
  orchestrate graph --format html > graph.html       A page to explore, in one file
  orchestrate graph | dot -Tsvg > graph.svg          Draw it with Graphviz
  orchestrate graph --format mermaid --level unit    Units and files, for a README
  orchestrate graph paper.Rnw:fit                    What `fit` needs, and what needs it")]
pub struct Arguments {
    /// Keep only this, what it needs and what needs it: a step or file, or a source with :LINE, :CHUNK-LABEL or :VARIABLE
    pub selector: Option<String>,
    /// What to print
    #[arg(long, default_value = "dot")]
    pub format: Format,
    /// The smallest piece of code that gets a node
    #[arg(long, default_value = "chunk")]
    pub level: Level,
    #[command(flatten)]
    pub manner: Manner,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Format {
    Dot,
    Mermaid,
    Json,
    Html,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Level {
    Unit,
    Chunk,
    Expression,
}

pub fn run(call: &Call, arguments: &Arguments) -> Result<Exit> {
    let (mut roster, _) = arguments.manner.open(call, &[])?;
    let target = arguments.selector.clone().map(|text| Target { text, folder: call.folder.clone() });
    let selections = target.map(|target| selector::resolve(&mut roster, &target)).transpose()?.unwrap_or_default();
    let overview = Overview::of_all(&roster)?;
    let level = match arguments.level {
        Level::Unit => map::Level::Unit,
        Level::Chunk => map::Level::Chunk,
        Level::Expression => map::Level::Expression,
    };
    let map = Map::of(&overview, level, &selections);
    output::print(&match arguments.format {
        Format::Dot => drawing::diagram::dot(&map),
        Format::Mermaid => drawing::diagram::mermaid(&map),
        Format::Json => format!("{:#}", drawing::json::graph(&map)),
        Format::Html => drawing::page::html(&roster, &Map::of(&overview, map::Level::Unit, &selections), &map),
    });
    Ok(Exit::Success)
}
