# Compares two values part by part. Unlike `identical`, it looks into environments and ignores source references.

# Returns a word (same, incidental or different) and where the values first differ.
likeness <- function(old, new, tolerance, incidental) {
  walk <- list2env(list(tolerance = tolerance, incidental = incidental, seen = new.env(), verdict = c("same", "")))
  tryCatch(
    {
      compare_parts(old, new, "", walk)
      walk$verdict
    },
    difference = function(condition) c("different", conditionMessage(condition))
  )
}

remark <- function(at, old, new) paste0(at, if (nzchar(at)) ": ", old, " and ", new)

differ <- function(at, old, new) stop(errorCondition(remark(at, old, new), class = "difference"))

pass_over <- function(walk, at, old, new) {
  if (walk$verdict[[1L]] == "same") walk$verdict <- c("incidental", remark(at, old, new))
}

compare_parts <- function(old, new, at, walk) {
  if (identical(old, new)) {
    return()
  }
  if (typeof(old) != typeof(new)) differ(at, typeof(old), typeof(new))
  if (is_timing(old) && is_timing(new)) {
    return(pass_over(walk, at, "one timing", "another"))
  }
  if (typeof(old) == "environment" && !is_first_visit(old, new, walk)) {
    return()
  }
  if (is.atomic(old)) {
    compare_vectors(`attributes<-`(old, NULL), `attributes<-`(new, NULL), at, walk)
  } else if (typeof(old) %in% c("symbol", "builtin", "special")) {
    differ(at, deparse(old), deparse(new))
  } else {
    compare_lists(parts_of(old), parts_of(new), at, walk, "%s$%s")
  }
  compare_lists(lasting_attributes(old), lasting_attributes(new), at, walk, "%s@%s")
}

# What `proc.time()` gives, or a part of that, as many fitted models keep.
is_timing <- function(value) {
  parts <- if (is.double(value)) attr(value, "names", exact = TRUE)
  inherits(value, "proc_time") || (length(parts) > 0L && all(parts %in% names(proc.time())))
}

is_first_visit <- function(old, new, walk) {
  pair <- paste(format.default(old), format.default(new))
  is_first <- is.null(walk$seen[[pair]])
  walk$seen[[pair]] <- TRUE
  is_first
}

parts_of <- function(value) {
  switch(typeof(value),
    environment = bindings_of(value),
    closure = list(formals = formals(value), body = body(value), environment = environment(value)),
    # The fourth part of a function's definition is its source reference.
    language = as.list(unclass(value))[if (identical(value[[1L]], quote(`function`))) 1:3 else TRUE],
    list = ,
    pairlist = ,
    expression = as.list(unclass(value)),
    list()
  )
}

# Runs none of the author's code, unless it is a promise whose value is needed.
bindings_of <- function(env) {
  if (identical(env, emptyenv()) || identical(env, topenv(env))) {
    return(list(name = environmentName(env)))
  }
  names <- sort(ls(env, all.names = TRUE), method = "radix")
  look <- function(name) {
    if (bindingIsActive(name, env)) {
      activeBindingFunction(name, env)
    } else {
      tryCatch(if (name == "...") eval(quote(list(...)), env) else get(name, env), error = function(condition) NULL)
    }
  }
  c(sapply(names, look, simplify = FALSE), list(`(parent)` = parent.env(env)))
}

lasting_attributes <- function(value) {
  all <- attributes(value)
  names <- setdiff(as.character(names(all)), c("srcref", "srcfile", "wholeSrcref", ".internal.selfref"))
  all[sort(names, method = "radix")]
}

compare_lists <- function(old, new, at, walk, form) {
  if (length(old) != length(new)) differ(at, paste(length(old), "parts"), length(new))
  names <- if (is.null(names(old))) character(length(old)) else names(old)
  for (i in which(!vapply(seq_along(old), function(i) identical(old[i], new[i]), NA))) {
    inner <- if (nzchar(names[[i]])) sprintf(form, at, names[[i]]) else sprintf("%s[[%d]]", at, i)
    compare_parts(names(old)[i], names(new)[i], sprintf("%s (name %d)", at, i), walk)
    compare_parts(old[[i]], new[[i]], inner, walk)
  }
}

compare_vectors <- function(old, new, at, walk) {
  if (length(old) != length(new)) differ(at, paste(length(old), "elements"), length(new))
  is_nan <- function(vector) if (is.double(vector)) is.nan(vector) else FALSE
  unequal <- which(is.na(old) != is.na(new) | is_nan(old) != is_nan(new) | old != new)
  if (is.double(old) || is.complex(old)) {
    gap <- abs(old[unequal] - new[unequal])
    unequal <- unequal[!(is.finite(gap) & gap <= walk$tolerance * pmax(abs(old[unequal]), abs(new[unequal])))]
  }
  if (!length(unequal)) {
    return()
  }
  masked <- if (is.character(old)) mask(old[unequal], walk) == mask(new[unequal], walk) else FALSE
  counted <- unequal[!masked %in% TRUE]
  first <- c(counted, unequal)[[1L]]
  if (length(old) > 1L) at <- sprintf("%s[%.0f]", at, first)
  if (length(counted)) {
    differ(at, in_full(old[[first]]), in_full(new[[first]]))
  }
  pass_over(walk, at, in_full(old[[first]]), in_full(new[[first]]))
}

mask <- function(texts, walk) {
  for (pattern in walk$incidental) texts <- gsub(pattern, "<>", texts, perl = TRUE, useBytes = TRUE)
  texts
}

in_full <- function(element) {
  if (is.character(element)) strtrim(encodeString(element, quote = "\""), 200L) else format(element, digits = 17L)
}
