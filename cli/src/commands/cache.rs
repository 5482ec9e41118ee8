//! `orchestrate cache`

mod listing;

use std::sync::Arc;

use clap::{Args, Subcommand};
use orchestrate_engine::build::selector::{self, Selection};
use orchestrate_engine::build::upkeep::{self, Freed};
use orchestrate_engine::build::{Roster, as_built, store_folder};
use orchestrate_engine::cache::check;
use orchestrate_engine::cache::entries::{self, Filter};
use orchestrate_engine::model::{Caller, Diagnostic, Event, Halt, Result, parse_duration, parse_size};
use orchestrate_engine::{Store, inspect};

use self::listing::{entry_count, size};
use super::{Call, Exit};
use crate::drawing::printable;
use crate::output::words::count;
use crate::output::{self, diagnostic};

/// List, remove and check the stored results
#[derive(Args)]
#[command(after_help = "Examples:
  orchestrate cache ls                   List the stored results
  orchestrate cache rm paper.Rnw:fit     Forget one, so that it runs again
  orchestrate cache gc --max-size 2GB    Shrink the store
  orchestrate cache check                Find and drop what is damaged")]
pub struct Arguments {
    #[command(subcommand)]
    pub action: Action,
}

#[derive(Subcommand)]
pub enum Action {
    /// List the stored results
    #[command(after_help = "Examples:
  orchestrate cache ls                     List them all
  orchestrate cache ls paper.Rnw:fit       The versions of one chunk or variable
  orchestrate cache ls --tag raw --json    Those with a tag, for a script")]
    Ls {
        #[command(flatten)]
        filters: Filters,
        /// Print one JSON array
        #[arg(long)]
        json: bool,
    },
    /// Remove stored results; the next build runs those that it needs
    #[command(after_help = "Pinned results stay.

Examples:
  orchestrate cache rm paper.Rnw:fit       One chunk or variable
  orchestrate cache rm --tag raw           Those with a tag
  orchestrate cache rm --unused-for 30d    Those that no build has used lately
  orchestrate cache rm --all               All of them")]
    Rm {
        #[command(flatten)]
        filters: Filters,
        /// Remove every result
        #[arg(long, conflicts_with = "Filters")]
        all: bool,
    },
    /// Drop the results that the current build does not use
    #[command(after_help = "Examples:
  orchestrate cache gc                   Drop them all
  orchestrate cache gc --max-size 2GB    Drop the old, large and cheap ones until the store fits")]
    Gc {
        /// Stop once the store is no larger than this
        #[arg(long, value_name = "SIZE", value_parser = parse_size)]
        max_size: Option<u64>,
    },
    /// Read the whole store, and drop what is damaged
    #[command(after_help = "Examples:
  orchestrate cache check                          Check this workspace's store
  orchestrate --cache-dir /scratch/me cache check  Check one that lies elsewhere")]
    Check,
    /// Copy this workspace's results to the shared cache
    #[command(after_help = "The config's `cache.remote` names the shared folder.

Examples:
  orchestrate build && orchestrate cache push    Share what was just computed")]
    Push,
    /// Take results from the shared cache; large values come when they are read
    #[command(after_help = "The config's `cache.remote` names the shared folder.

Examples:
  orchestrate cache pull && orchestrate build    Build without the work that others have done")]
    Pull,
}

#[derive(Args)]
pub struct Filters {
    /// A source, alone or with :LINE, :CHUNK-LABEL or :VARIABLE
    #[arg(value_name = "SELECTOR")]
    pub selectors: Vec<String>,
    /// Only results with this tag; repeat it for any of several
    #[arg(long = "tag", value_name = "TAG")]
    pub tags: Vec<String>,
    /// Only results that no build has used for this long, such as 30d
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    pub unused_for: Option<u64>,
}

impl Filters {
    fn resolve(&self, call: &Call, roster: &mut Roster) -> Result<Filter> {
        let selections = (!self.selectors.is_empty()).then(|| select(call, roster, &self.selectors)).transpose()?;
        Ok(Filter { selections, tags: self.tags.clone(), unused_for: self.unused_for })
    }
}

pub(super) fn select(call: &Call, roster: &mut Roster, selectors: &[String]) -> Result<Vec<Selection>> {
    let mut selections = Vec::new();
    for target in call.options(selectors).targets {
        selections.extend(selector::resolve(roster, &target)?);
    }
    Ok(selections)
}

pub(super) fn say(call: &Call, text: &str) {
    if !call.global.quiet {
        output::report(&printable(text));
    }
}

/// Does `work` once no other process is changing the store.
pub(super) fn with_lock(call: &Call, work: impl FnOnce(&mut Roster) -> Result<Exit>) -> Result<Exit> {
    let (workspace, options, quiet) = (call.workspace()?, call.options(&[]), call.global.quiet);
    // Taking the lock would make a store where there is none.
    if !Store::exists(&store_folder(&workspace, &options)) {
        return work(&mut inspect::open(&workspace, options)?);
    }
    let events = Arc::new(move |event| match event {
        Event::Waiting { holder } if !quiet => output::report(&printable(&format!("Waiting for {holder}"))),
        Event::Notice { diagnostic, .. } => output::report(&diagnostic::warning(&diagnostic)),
        _ => {}
    });
    match Roster::acquire(&workspace, options, Caller { events, cancel: super::build::interruption()? }) {
        Ok(mut roster) => {
            as_built::take_all_as_built(&mut roster);
            work(&mut roster)
        }
        Err(Halt::Cancelled) => Ok(Exit::Interrupted),
        Err(Halt::Failed(problem)) => Err(problem),
    }
}

pub fn run(call: &Call, arguments: &Arguments) -> Result<Exit> {
    match &arguments.action {
        Action::Ls { filters, json } => list(call, filters, *json),
        Action::Rm { filters, all } => with_lock(call, |roster| remove(call, roster, filters, *all)),
        Action::Gc { max_size } => with_lock(call, |roster| collect(call, roster, *max_size)),
        Action::Push => super::remote::push(call),
        Action::Pull => super::remote::pull(call),
        Action::Check => with_lock(call, |roster| mend(call, roster)),
    }
}

/// It only reads, so it need not wait for a build to end.
fn list(call: &Call, filters: &Filters, as_json: bool) -> Result<Exit> {
    let mut roster = inspect::open(&call.workspace()?, call.options(&[]))?;
    let filter = filters.resolve(call, &mut roster)?;
    let entries = entries::list(&roster, &filter)?;
    if as_json {
        output::print(&format!("{:#}", listing::json(&entries)));
    } else if entries.is_empty() {
        say(call, if filter.is_empty() { "The store has no entries" } else { "No entry matches" });
    } else {
        output::print(&listing::table(&entries));
        say(call, &format!("{}; the store takes {}", entry_count(entries.len()), size(roster.context().store.size()?)));
    }
    Ok(Exit::Success)
}

fn say_freed(call: &Call, Freed { entries, before, after }: Freed) {
    let (entries, freed) = (entry_count(entries), size(before.saturating_sub(after)));
    say(call, &format!("Removed {entries} and freed {freed}; the store takes {}", size(after)));
}

fn remove(call: &Call, roster: &mut Roster, filters: &Filters, all: bool) -> Result<Exit> {
    let filter = filters.resolve(call, roster)?;
    if filter.is_empty() && !all {
        return Err(Diagnostic::new("say which results to remove")
            .hint("give a selector such as `paper.Rnw:fit`, `--tag NAME`, `--unused-for 30d`, or `--all`"));
    }
    let freed = entries::remove(roster, &filter)?;
    for entry in entries::list(roster, &filter)?.iter().filter(|entry| entry.is_pinned) {
        say(call, &format!("Kept {}: it is pinned", entry.place));
    }
    say_freed(call, freed);
    Ok(Exit::Success)
}

fn collect(call: &Call, roster: &Roster, max_size: Option<u64>) -> Result<Exit> {
    let freed = upkeep::collect_garbage(roster, max_size)?;
    say_freed(call, freed);
    if let Some(limit) = max_size.filter(|limit| freed.after > *limit) {
        say(call, &format!("That is over {}, but the current build uses all of it", size(limit)));
    }
    Ok(Exit::Success)
}

fn mend(call: &Call, roster: &Roster) -> Result<Exit> {
    let findings = match check::check(roster) {
        Ok(Some(findings)) => findings,
        Ok(None) => return Ok(Exit::Interrupted),
        Err(problem) => {
            output::report(&diagnostic::error(&problem));
            return Ok(Exit::Failure);
        }
    };
    let mut lines = Vec::new();
    for path in &findings.strays {
        lines.push(format!("Not ours, and left alone: {}", roster.context().workspace().relative(path).display()));
    }
    lines
        .extend(findings.lost_pins.iter().map(|pin| format!("Unpinned {}:{}: its result is lost", pin.file, pin.line)));
    lines.extend(findings.stale.iter().map(|unit| format!("The next build makes again what {unit} has lost")));
    let outcome = match findings.is_sound() {
        true => "all are sound".into(),
        false => {
            format!(
                "dropped {} and {}",
                count(findings.bad_objects, "damaged object"),
                count(findings.bad_traces, "trace")
            )
        }
    };
    lines.push(format!(
        "Read {} and {}: {outcome}",
        count(findings.objects, "object"),
        count(findings.traces, "trace")
    ));
    lines.iter().filter(|_| !call.global.quiet).for_each(|line| output::print(&printable(line)));
    Ok(Exit::Success)
}
