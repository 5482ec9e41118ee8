//! End-to-end tests of `orchestrate verify`. Most use Sweave, for which R starts quickest.

mod baselines;
mod causes;
mod isolation;
mod meaning;
mod reports;
mod verdict;
