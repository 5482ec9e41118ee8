# What takes code to say of the pointers of particular packages. `inst/known.yaml` names each `meet_` function.

# The package whose functions might change a pointer of this class, if no other use does.
constant_for <- function(class) names(Filter(function(known) any(class %in% known), the$job$known$constant_classes))

add_recogniser <- function(recognise) the$recognisers <- c(the$recognisers, recognise)

meet_fastmap <- function(namespace) add_recogniser(recognise_map)

meet_igraph <- function(namespace) {
  if (has_binding(namespace, "weak_ref_key") && has_binding(namespace, "make_weak_ref")) {
    the$weak_key <- function(reference) if (is_graph(key <- namespace$weak_ref_key(reference))) key
  }
  add_recogniser(recognise_graph)
}

restore_weak_reference <- function(key) asNamespace("igraph")$make_weak_ref(key, NULL)

meet_lme4 <- function(namespace) if (has_binding(namespace, "isNullExtPtr")) add_recogniser(recognise_mixed_model)

meet_rstan <- function(namespace) {
  if (guard_function(namespace, "is_sfinstance_valid", has_real_sampler)) add_recogniser(recognise_sampler)
}

meet_terra <- function(namespace) add_recogniser(recognise_spatial)

meet_tmb <- function(namespace) {
  if (has_binding(namespace, "isNullPointer")) {
    the$essence <- without_tapes
    add_recogniser(recognise_tapes)
  }
}

recognise_map <- function(saver, env) if (has_binding(env, "ensure_restore_map")) mark(saver, env$key_idx_map, "loose")

recognise_graph <- function(saver, env) if (is_graph(env)) mark(saver, env$igraph, "loose")

recognise_mixed_model <- function(saver, env) {
  class <- if (has_binding(env, ".->Ptr")) class(.subset2(env, ".self"))
  if (any(class %in% c("merPredD", "lmerResp", "glmResp", "nlsResp"))) mark(saver, .subset2(env, ".->Ptr"), "loose")
}

recognise_sampler <- function(saver, env) {
  sampler <- if (has_binding(env, "stan_fit_instance")) attr(env$stan_fit_instance, ".xData")
  if (is.environment(sampler) && is_module_object(sampler)) saver$hollow[[address(sampler)]] <- c("object", "stan")
}

recognise_spatial <- function(saver, env) {
  class <- if (is_module_object(env)) class(.subset2(env, ".self"))
  if (any(class %in% paste0("Rcpp_Spat", c("Extent", "Raster", "Vector")))) mark(saver, env, "constant", "terra")
}

recognise_tapes <- function(saver, env) {
  tapes <- if (is_taped_model(env) || is_taped_hessian(env)) contents_of(env)
  for (tape in tapes[names(tapes) %in% tape_names]) mark(saver, tape$ptr, "loose")
}

tape_names <- c("ADFun", "ADGrad", "ADHess", "Fun")

is_taped_model <- function(env) has_binding(env, "retape") && has_binding(env, "ADFun")

is_taped_hessian <- function(env) has_binding(env, "ADHess") && has_binding(env, "Hrandom")

# A model of TMB's makes its tapes again as they are needed, and fills in a report before each reading of it.
without_tapes <- function(members) {
  models <- Filter(is_taped_model, members)
  reports <- vapply(models, function(model) address(model$reportenv), "")
  is_kept <- function(env) !is_taped_hessian(env) && !address(env) %in% reports
  lapply(if (length(models)) Filter(is_kept, members), function(env) {
    contents <- contents_of(env)
    if (is_taped_model(env)) contents[c(tape_names, "spHess", "L.created.by.newton", "atomic")] <- NULL
    contents[order(as.character(names(contents)), method = "radix")]
  })
}

is_graph <- function(env) is.environment(env) && has_binding(env, "myid")

has_real_sampler <- function(fit) {
  sampler <- attr(get0("stan_fit_instance", attr(fit, ".MISC"), inherits = FALSE), ".xData")
  is.null(sampler) || is.null(the$hollow[[address(sampler)]])
}

# A table from readr or vroom points to the problems that were met in reading it.
meet_vroom <- function(namespace) {
  problems_of <- namespace$vroom_errors_
  is_real <- function(pointer) is.null(the$hollow[[address(pointer)]]) || !is_empty_pointer(target_of(pointer))
  if (guard_function(namespace, "vroom_errors_", is_real)) {
    the$finders <- c(the$finders, function(saver, table) {
      pointer <- if (inherits(table, "tbl_df")) attr(table, "problems", exact = TRUE)
      if (typeof(pointer) == "externalptr" && !is_empty_pointer(target_of(pointer))) {
        # Columns that are read lazily add their problems then.
        namespace$vroom_materialize(table, FALSE)
        make_hollow(pointer, c("pointer", sort(do.call(paste, unclass(problems_of(pointer))), method = "radix")))
      }
    })
  }
}

xml_nodes <- function(value) {
  if (inherits(value, "xml_node")) {
    list(value)
  } else if (typeof(value) == "list" && isNamespaceLoaded("xml2")) {
    unlist(lapply(unname(unclass(value)), xml_nodes), recursive = FALSE)
  }
}

xml_document_of <- function(node) xml2::xml_root(node)
