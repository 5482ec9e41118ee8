//! Says why a job ended without a result.

use super::reply::{Cause, End, JobId};
use crate::model::Diagnostic;
use crate::source::config::Resources;

/// So many of the last lines of a job's output are shown.
const TAIL: usize = 10;

/// What is known of a job that did not succeed.
pub(super) struct Ending<'a> {
    pub unit: &'a str,
    pub id: &'a JobId,
    pub resources: &'a Resources,
    pub end: End,
    /// What the job's script and Slurm's node printed.
    pub output: &'a str,
    /// The job's own account of its failure.
    pub reported: Option<Diagnostic>,
}

impl Ending<'_> {
    /// The node's last words tell what a controller that has forgotten the job, or saw only its exit code, does not.
    fn cause(&self) -> Cause {
        let is_from_node = |line: &&str| line.contains("slurmstepd") || line.contains("] error: ");
        let said = |words: &str| self.output.lines().filter(is_from_node).any(|line| line.contains(words));
        match &self.end.cause {
            cause @ (Cause::Timeout | Cause::OutOfMemory | Cause::Cluster(_) | Cause::Cancelled(Some(_))) => {
                cause.clone()
            }
            _ if said("DUE TO TIME LIMIT") => Cause::Timeout,
            _ if ["oom-kill", "oom_kill", "memory limit"].into_iter().any(said) => Cause::OutOfMemory,
            cause => cause.clone(),
        }
    }

    /// Whether Slurm ended the job. Its own account is then only of the symptoms.
    pub fn was_stopped(&self) -> bool {
        !matches!(self.cause(), Cause::Completed | Cause::Failed | Cause::Forgotten)
    }

    pub fn explain(self) -> Diagnostic {
        let Self { unit, id, resources, .. } = self;
        let said = |what: &str| Diagnostic::new(format!("job {id} for {unit} {what}"));
        let raise = |key: &str, asked: &Option<String>| {
            let asked = asked.as_deref().unwrap_or("the partition's default");
            format!("raise `{key}` for it under `slurm.units` in orchestrate.yaml: it had {asked}")
        };
        let stopped = match self.cause() {
            Cause::Timeout => said("ran out of time").hint(raise("time", &resources.time)),
            Cause::OutOfMemory => said("ran out of memory").hint(raise("mem", &resources.mem)),
            Cause::Cancelled(None) => said("was cancelled"),
            Cause::Cancelled(Some(user)) => said(&format!("was cancelled by user {user}")),
            Cause::Cluster(state) => said(&format!("was ended by the cluster ({state})")),
            cause => {
                let lines: Vec<&str> = self.output.trim().lines().collect();
                let tail = lines[lines.len().saturating_sub(TAIL)..].join("\n");
                let mut failure = match (self.reported, cause, self.end) {
                    (Some(reported), ..) => return reported,
                    (_, Cause::Failed, End { signal: 0, code, .. }) => said(&format!("failed with exit code {code}")),
                    (_, Cause::Failed, End { signal, .. }) => said(&format!("was killed by signal {signal}")),
                    _ => said("has ended and left no result").hint(
                        "the nodes must share the workspace and its store; if files show late, raise `slurm.latency`",
                    ),
                };
                failure.notes.extend((!tail.is_empty()).then(|| format!("its output ended with:\n{tail}")));
                return failure;
            }
        };
        stopped.note("the expressions that had finished are kept, and the next build goes on from them")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn explain(cause: Cause, output: &str) -> String {
        let (id, resources) = (&JobId { number: 7, cluster: None }, &Resources::default());
        let (end, reported) = (End { cause, ..End::default() }, Some(Diagnostic::new("R was killed")));
        Ending { unit: "fit.R", id, resources, end, output, reported }.explain().message
    }

    #[test]
    fn a_limit_is_named_rather_than_its_symptom() {
        assert_eq!(explain(Cause::Timeout, ""), "job 7 for fit.R ran out of time");
        assert_eq!(explain(Cause::OutOfMemory, ""), "job 7 for fit.R ran out of memory");
        assert_eq!(explain(Cause::Failed, "no memory limit is set"), "R was killed");
    }

    #[test]
    fn the_nodes_last_words_stand_in_for_the_controller() {
        let late = "slurmstepd: error: *** JOB 7 ON n1 CANCELLED AT 2024-01-01T00:00:00 DUE TO TIME LIMIT ***";
        assert_eq!(explain(Cause::Forgotten, late), "job 7 for fit.R ran out of time");
        let full = "slurmstepd: error: Detected 1 oom_kill event in StepId=7.batch.";
        assert_eq!(explain(Cause::Failed, full), "job 7 for fit.R ran out of memory");
    }
}
