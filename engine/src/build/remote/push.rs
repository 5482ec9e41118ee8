//! Copies the store's traces to the remote, each after the objects that it needs.

use std::collections::BTreeSet;

use orchestrate_store::{Fingerprint, Remote, Store};

use super::{Exchange, steps, trespass};
use crate::build::Context;
use crate::model::{Halt, Setting, Trace};

/// The object of such a setting is the value of an environment variable, which may be a secret.
fn is_private(setting: &Setting) -> bool {
    setting.name.starts_with("variable:")
}

pub fn push(context: &Context, remote: &Remote) -> Result<Exchange, Halt> {
    let (mut exchange, mut trespasses) = (Exchange::default(), Vec::new());
    if let Err(error) = remote.reach(true) {
        exchange.cut_short(&error);
        return Ok(exchange);
    }
    let mut traces: Vec<Trace> = context.store.traces_where(|_| true)?;
    traces.extend(steps::traces(context)?);
    let settings = traces.iter().flat_map(|trace| &trace.settings).filter(|setting| is_private(setting));
    let private: BTreeSet<Fingerprint> = settings.filter_map(|setting| setting.object).collect();
    for mut trace in traces {
        context.check_cancel()?;
        // With no object, the expression runs again wherever it is pulled.
        trace.settings.iter_mut().filter(|setting| is_private(setting)).for_each(|setting| setting.object = None);
        if let Some(trespass) = trespass::trespass(&trace, &context.disk)? {
            trespasses.push(trespass);
        } else if !trace.objects().any(|object| private.contains(&object))
            && let Err(error) = push_trace(&context.store, remote, &trace, &mut exchange)
        {
            exchange.cut_short(&error);
            break;
        }
    }
    exchange.left_out("not shared, for writing outside the workspace", trespasses);
    context.store.commit()?;
    Ok(exchange)
}

fn push_trace(store: &Store, remote: &Remote, trace: &Trace, exchange: &mut Exchange) -> orchestrate_store::Result<()> {
    for object in trace.objects() {
        let Some(bytes) = store.push_object(object, remote)? else { return Ok(()) };
        exchange.bytes += bytes;
    }
    match remote.put_trace(trace.id, trace)? {
        0 => exchange.known += 1,
        bytes => (exchange.traces, exchange.bytes) = (exchange.traces + 1, exchange.bytes + bytes),
    }
    Ok(())
}
