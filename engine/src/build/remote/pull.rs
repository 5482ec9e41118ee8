//! Takes in the remote's traces and small objects. A result that this store has already is never replaced.

use std::collections::BTreeSet;

use orchestrate_store::Remote;

use super::{Exchange, steps, trespass};
use crate::build::Context;
use crate::model::{Halt, Trace};

pub fn pull(context: &Context, remote: &Remote) -> Result<Exchange, Halt> {
    let (store, mut exchange) = (&context.store, Exchange::default());
    let listed = match remote.reach(false).and_then(|()| remote.traces()) {
        Ok(listed) => listed,
        Err(error) => {
            exchange.cut_short(&error);
            return Ok(exchange);
        }
    };
    let (mut traces, mut unusable, mut trespasses) = (Vec::<Trace>::new(), Vec::new(), Vec::new());
    let own_steps = steps::ids(context)?;
    for entry in listed {
        context.check_cancel()?;
        if own_steps.contains(&entry.id) || store.trace_age(entry.id)?.is_some() {
            exchange.known += 1;
            continue;
        }
        match remote.trace(&entry) {
            Ok(trace) => traces.push(trace),
            Err(error) => unusable.push(error.to_string()),
        }
    }
    // Of several runs with the same reads, the newest is taken.
    traces.sort_by(|one, other| other.made.total_cmp(&one.made));
    let mut deferred = BTreeSet::new();
    for trace in traces {
        context.check_cancel()?;
        if store.trace_age(trace.id)?.is_some() {
            continue;
        }
        let pulled = trace.objects().map(|object| Ok((object, store.pull_object(object, remote)?)));
        let objects = match pulled.collect::<orchestrate_store::Result<Vec<_>>>() {
            Ok(objects) => objects,
            Err(error) => {
                unusable.push(error.to_string());
                continue;
            }
        };
        if let Some(trespass) = trespass::trespass(&trace, &context.disk)? {
            trespasses.push(trespass);
            continue;
        }
        store.adopt_trace(trace.id, trace.key, trace.made as i64, &trace)?;
        exchange.traces += 1;
        exchange.bytes += objects.iter().filter_map(|(_, bytes)| *bytes).sum::<u64>();
        deferred.extend(objects.iter().filter(|(_, bytes)| bytes.is_none()).map(|(object, _)| *object));
    }
    exchange.deferred = deferred.len();
    exchange.left_out("passed over, as damaged or incomplete in the shared cache", unusable);
    exchange.left_out("refused, for writing outside the workspace", trespasses);
    store.commit()?;
    Ok(exchange)
}
