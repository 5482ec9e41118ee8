# Makes a site of the function in the author's call of `lapply` or its kin. The map runs as always, but is given a
# *stand-in*, which makes the same call of the real function from the same frame, unless that element is reused.

base_maps <- c("lapply", "sapply", "vapply")

# With these, a function could see the stand-in's frame, or which element it is at.
frame_functions <- c(
  "parent.frame", "eval.parent", "sys.call", "sys.calls", "sys.frame", "sys.frames", "sys.function", "sys.nframe",
  "sys.parent", "sys.parents", "sys.status", "dynGet", "caller_env"
)

# `mapply` cannot be given the real function back half way, and a stand-in would slow very many elements down.
mapply_change <- function(code) {
  if (identical(all.names(code, max.names = 4L), c("<-", "answer", ".Internal", "mapply"))) {
    bquote({
      if (!is.null(.AutoloadEnv$.Observers$map) && all(lengths(dots) <= 1e4)) {
        FUN <- .AutoloadEnv$.Observers$map(FUN, 1L) # nolint: object_name_linter.
      }
      .(code)
    })
  }
}

# The other maps of base R begin by passing their function to `match.fun`, which is `fun`.
show_maps <- function(fun) {
  body(fun) <- bquote({
    if (!is.null(.AutoloadEnv$.Observers$map) && is.function(FUN)) return(.AutoloadEnv$.Observers$map(FUN))
    .(body(fun))
  })
  compile_fully(fun)
}

is_authors_frame <- function(env) identical(topenv(env, NULL), globalenv())

# The map's frame is so many `generations` back.
observe_map <- function(fun, generations = 2L) {
  caller <- parent.frame(generations + 1L)
  if (!is_authors_frame(caller)) {
    outer <- if (identical(parent.env(caller), .BaseNamespaceEnv)) sys.function(sys.parent(generations + 1L))
    if (!identical(outer, replicate) && !identical(outer, Map)) {
      return(fun)
    }
    caller <- parent.frame(generations + 2L)
  }
  map <- sys.function(sys.parent(generations))
  is_map <- generations == 1L || any(vapply(base_maps, function(name) identical(map, baseenv()[[name]]), NA))
  if (is_map && is_authors_frame(caller)) stand_in_for(fun, caller) else fun
}

take_purrr_map <- function(namespace) {
  frames <- sys.frames()
  parents <- sys.parents()
  is_purrrs <- function(at) at > 0L && identical(topenv(frames[[at]], NULL), namespace)
  at <- map <- Position(function(at) is_purrrs(at) && has_binding(frames[[at]], ".f"), seq_along(frames), right = TRUE)
  if (!is.na(map)) {
    while (is_purrrs(at) && parents[[at]] < at) at <- parents[[at]]
    caller <- if (at > 0L) frames[[at]] else globalenv()
    if (is_authors_frame(caller)) assign(".f", stand_in_for(frames[[map]]$.f, caller), frames[[map]])
  }
}

stand_in_for <- function(fun, caller) {
  nest <- the$inside
  if (!all(typeof(fun) == "closure", is_listening(), !is_forked()) || !is_worth_trying(nest)) {
    return(fun)
  }
  traits <- if (is_authors_frame(environment(fun))) authors_function(fun) else packages_function(fun)
  if (is.null(traits)) {
    return(fun)
  }
  parent <- current_site()
  site <- new_site(parent, traits$code, "element", parent$place, new_loop(parent))
  statement <- parent$statement %||% nest$chunk$parsed$exprs[[nest$chunk$index]]
  list2env(c(traits, list(fun = fun, caller = caller, statement = statement)), site)
  nest$level$is_plain <- FALSE
  site$stand_in <- function(...) take_element(..., .site = site, .call = sys.call(), .frame = parent.frame())
}

# NULL if it is to get no stand-in. One that `sees_call` may show how its arguments are written.
authors_function <- function(fun) {
  names <- all.names(body(fun), unique = TRUE)
  if (!any(names %in% frame_functions) && !is_trivial(body(fun))) {
    sees_call <- any(names %in% c("substitute", "match.call", "enquo", "enexpr", "ensym"))
    list(code = call("function", formals(fun), body(fun)), env = environment(fun), sees_call = sees_call)
  }
}

packages_function <- function(fun) {
  list(code = as.name(paste0(environmentName(topenv(environment(fun))), "::")), env = globalenv(), sees_call = TRUE)
}

# Code that calls many maps, all of them quick, is left alone.
is_worth_trying <- function(nest) {
  if (!identical(nest$worth, nest$worth_at_try)) nest$tries <- 0L
  nest$worth_at_try <- nest$worth
  nest$tries <- nest$tries + 1L
  if (nest$tries > 30L) the$all_observers$map <- NULL
  nest$tries <= 30L
}

take_element <- function(..., .site, .call, .frame) {
  site <- .site
  call <- .call
  if (!identical(site$frame, .frame)) begin_map(site, call, .frame)
  head <- call[[1L]]
  if (is.name(head)) assign(as.character(head), site$fun, .frame) else call[[1L]] <- site$fun
  elements <- vector("list", site$count)
  for (i in seq_len(site$count)) elements[i] <- list(...elt(i))
  if (begin_element(site, call, elements)) {
    on.exit(site$has_exited <- site$state != "closed")
    the$bind_promise_in("shown", as.call(c(forceAndCall, site$count, as.list(call))), .frame, environment())
    site$result <- list(.subset2(environment(), "shown"))
  }
  goes_on <- all(is.name(head), !site$loop$is_hot, site$loop$turn != site$loop$of)
  if (goes_on) assign(as.character(head), site$stand_in, .frame)
  end_site(site)
}

begin_element <- function(site, call, elements) {
  if (site$loop$is_hot || is_hot(site$loop)) {
    return(goes_on_hot(site$loop))
  }
  site$is_large <- is.null(site$known) && any(vapply(elements, is_large, NA))
  begin_site(site, function() element_given(site, call, elements), site$env)
}

begin_map <- function(site, call, frame) {
  has <- function(name) has_binding(frame, name)
  is_mapply <- !is.name(call[[1L]]) || has("MoreArgs")
  has_dots <- identical(call[[length(call)]], quote(...))
  site$frame <- frame
  site$count <- if (is_mapply) length(frame$dots) else length(call) - 1L - has_dots
  site$dots <- if (has_dots) as.list(eval(quote(substitute(list(...))), frame))[-1L]
  site$is_mapply <- is_mapply
  of <- if (is_mapply) max(lengths(frame$dots)) else if (has("X")) length(frame$X) else if (has("n")) frame$n
  start_loop(site$loop, of %||% 0L)
}

# The map's further arguments stay unevaluated. Simple ones count by their code and by the variables that it names.
element_given <- function(site, call, elements) {
  dots <- site$dots
  is_simple <- identical(site$caller, knit_environment()) && all(vapply(dots, is_trivial, NA))
  promises <- if (length(dots) && !is_simple) new_table()
  if (!is.null(promises)) the$copy_binding("...", site$frame, promises)
  how <- if (site$is_mapply) list(names(call), site$frame$MoreArgs, if (site$sees_call) as.list(call)[-1L]) else call
  frames <- if (length(frames_of(site$env))) frames_given(site$env)
  fun <- if (is.null(frames)) site$fun else `environment<-`(site$fun, globalenv())
  list(
    values = c(frames, list("function" = fun, element = elements, arguments = list(how, dots, promises))),
    names = if (is_simple) all.names(as.call(c(list(NULL), dots)), unique = TRUE)
  )
}
