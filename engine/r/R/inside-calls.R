# Makes a step of a call to `cache()`. No binding fires in the frames of functions, so the package describes what the
# code names there, and that is what the step is given. All else is observed as for any step.

# Returns NULL if there can be no step here. Otherwise the result of `evaluate`, with the time at which it was `made`.
# `evaluate` hears whether the console or an earlier release may have left an entry for the call.
step_call <- function(call, evaluate) {
  nest <- the$inside
  if (is.null(nest) || !is_listening() || is_forked() || sink.number() != nest$sinks) {
    return(NULL)
  }
  site <- new_site(current_site(), call$code, "call", replace(current_site()$place, "is_own", FALSE))
  list2env(list(call = call, statement = call$written), site)
  privately(register_site(site))
  if (site$is_refused) {
    return(NULL)
  }
  on.exit(site$has_exited <- TRUE)
  note_timed_sites(nest)
  note_skipped(nest, "all")
  nest$level$is_dynamic <- TRUE
  if (privately(enter_site(site, list(values = list(locals = call$description))))) {
    site$result <- list(evaluate(site$has_entries))
    site$is_spoilt <- !site$result[[1L]]$is_sound
  } else {
    site$was_reused <- TRUE
  }
  result <- end_site(site)
  note_skipped(nest, "all")
  c(result, list(made = site$made, was_reused = isTRUE(site$was_reused)))
}

# While `code` is evaluated, the environments that the call has found are saved by their positions, and come back as
# themselves.
with_stand_ins <- function(site, code) {
  the$stand_ins <- site$call$environments
  on.exit(the$stand_ins <- NULL)
  code
}

stand_in_owner <- function(saver, env) {
  is_in_value <- grepl(value_id, saver$holder, fixed = TRUE)
  at <- if (is_in_value) Position(function(other) identical(other, env), the$stand_ins)
  if (is_in_value && !is.na(at)) c("given", at)
}
