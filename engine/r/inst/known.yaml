# All that orchestrate knows of particular packages. `language/known.rs` says what each key means.
#
# Knowledge only saves time. With no entry, or with names that the installed version lacks, a package gets the general
# treatment and its results are right. An entry that is wrong, though, can leave a result stale.
#
# A value is a list of words. Where a key takes patterns, a `*` at either end stands for anything.

# Their compiled code, and that of the packages which they call, keeps no settings and changes no argument.
plain: >
  abind ape assertthat backports base64enc bit bit64 blob boot brio broom bslib cachem caret checkmate chron class
  classInt cli clipr clock cluster codetools colorspace commonmark cpp11 crayon DBI dbplyr digest dplyr e1071 ellipsis
  emmeans evaluate fansi farver fastmap forcats foreign fs generics ggplot2 ggridges glmnet glue gmp gower gridExtra
  gtable gtools hardhat haven highr hms htmltools htmlwidgets igraph ipred isoband jsonlite KernSmooth knitr labeling
  lattice lazyeval lifecycle lme4 lubridate magrittr MASS mathjaxr matrixStats memoise metafor mgcv mice mime minqa
  ModelMetrics munsell mvtnorm nlme nloptr nnet parallelly pillar pkgconfig pkgload plotly plyr png prettyunits pROC
  prodlim progress proxy purrr R6 randomForest ranger rappdirs RColorBrewer Rcpp RcppArmadillo RcppEigen RcppTOML readr
  readxl recipes reshape2 rlang rmarkdown rpart RSQLite S7 sass scales sourcetools statmod stringr survival tensorA
  tibble tidyr tidyselect tidyverse timechange tzdb utf8 vctrs viridisLite vroom withr wk xfun xml2 xtable xts yaml zoo
# Some function sets something that later calls obey. Other calls leave that as it is.
keep_settings: >
  collapse curl data.table glmmTMB JuliaCall magick openssl RcppParallel reticulate rjags Rmpfr rstan rstanarm s2 sf
  stringi systemfonts terra TMB units
# data.table is not among these, since the runtime sees its routines being called.
change_arguments: collapse Matrix
# They hold another language's interpreter, which each use may change.
interpret: JuliaCall reticulate
# Their state is not compared. knitr's and that of methods are followed in other ways, and the rest keep only caches.
passed_over: compiler evaluate highr knitr methods orchestrate parallelly

packages:
  base:
    # The hooks and the libraries are settings.
    scratch: .AutoloadEnv .dynLibs .libPaths .sys.timezone .userHooksEnv
    # Routines are judged by the library that they come from.
    constant_classes: NativeSymbol
    functions:
      act_at_once: closeAllConnections file.link getConnection q quit reg.finalizer
      attach: attachNamespace library require
      call_by_name: do.call get getFunction lapply match.fun sapply
      call_compiled: .C .Call .External .External2 .Fortran
      change_process: >
        .S3method addTaskCallback assignInNamespace autoload conflictRules dyn.load dyn.unload enableJIT
        globalCallingHandlers icuSetCollate lockBinding pdfFonts postscriptFonts quartz.options quartzFonts rc.options
        rc.settings registerS3method setCompilerOptions setSessionTimeLimit setTimeLimit Sys.setFileTime trace
        unlockBinding untrace X11.options X11Fonts
      change_settings: >
        .libPaths assign attach attachNamespace data detach library loadNamespace options palette pdf.options ps.options
        require requireNamespace setHook setwd sink Sys.setenv Sys.setLanguage Sys.setlocale Sys.umask Sys.unsetenv
        unloadNamespace
      compute_names: as.name as.symbol dget parse source str2expression str2lang sys.source
      find_namespace: asNamespace baseenv getNamespace
      inspect_process: >
        .packages apropos conflicts find getAnywhere geterrmessage isNamespaceLoaded loadedNamespaces methods search
        searchpaths sessionInfo showConnections showMethods traceback warnings
      join_paths: file.path
      list_names: apropos conflicts globalenv methods save.image
      load_plainly: >
        ( { c invisible library loadNamespace require requireNamespace stopifnot suppressMessages
        suppressPackageStartupMessages suppressWarnings
      look_up_first: call do.call match.fun
      map: lapply Map mapply replicate sapply vapply
      open_environment: as.environment environment parent.env parent.frame pos.to.env sys.frame sys.frames topenv
      read_clock: date Sys.Date Sys.time
      read_folder: getwd normalizePath
      read_last_error: geterrmessage
      read_links: normalizePath Sys.readlink
      read_sizes: file.size
      read_times: file.info file.mtime file_test fileSnapshot
      render: Sweave
      show_source: >
        attr attributes capture.output deparse deparse1 dput dump format getSrcref print save save.image saveRDS
        serialize str
      source: source sys.source
      tolerate_absence: exists get0 mget remove rm try tryCatch
      write_files: capture.output cat download.file dput dump file.create sink
  graphics: { draws: true }
  grDevices:
    scratch: .PSenv
    functions:
      read_devices: dev.cur dev.list dev.next dev.off dev.prev dev.set graphics.off
      write_files: bmp cairo_pdf jpeg pdf png postscript svg tiff
  grid: { draws: true, scratch: grobAutoName vpAutoName, meet: meet_grid }
  parallel:
    scratch: RNGenv
    meet: meet_parallel
    functions: { fork: mc.reset.stream mclapply mcMap mcmapply mcparallel pvec }

  bookdown: { functions: { render: render_book } }
  Cairo: { devices: Cairo }
  cli:
    scratch: >
      cliappenv$stack clienv$notaconsole clienv$re_bad_char_width clienv$re_bad_char_width_fix new_uuid random_id
  # Whichever compiled call comes first sets these.
  cpp11: { scratch_options: cpp11_preserve_env cpp11_preserve_xptr cpp11_should_unwind_protect }
  data.table:
    changes_aliases: true
    meet: meet_data_table
    functions:
      change_in_place: := set setattr setcolorder setkey setkeyv setnames setorder setorderv
      list_names: tables
      read_last_update: .Last.updated
      write_files: fwrite
  DBI:
    queries: &queries dbExistsTable dbGetQuery dbListFields dbListTables dbReadTable
    connection_classes: "*Connection"
    functions: { send_sql: dbGetQuery }
  dbplyr:
    scratch: sql_context
    armed: [{ place: the, names: last_sql, transient: true, may_be_absent: true }]
    queries: "*"
    no_queries: &no_queries compute copy_to db_* rows_*
  digest: { functions: { show_source: digest } }
  dplyr: { scratch: context_env, queries: "*", no_queries: *no_queries }
  duckdb: { connection_classes: duckdb_connection }
  fastmap: { meet: meet_fastmap }
  fs:
    functions:
      join_paths: path
      read_folder: path_abs path_wd
      read_links: link_path path_real
      read_sizes: dir_info file_size
      read_times: file_info
  # Its workers keep nothing from one future to the next, and start again when they are needed.
  future:
    scratch: >
      .package$futureCounter ClusterRegistry FutureRegistry FutureResult getSysCalls immediateConditionsPath
      importParallel makeExpression session_uuid
  ggplot2:
    draws: true
    plot_classes: gg
    global_parts: "*_trans scale_* guide_* transform_* Geom* Stat* Position*"
    scratch: descent_cache
    armed: [{ place: ggplot_global, names: theme_current element_tree }]
    meet: meet_ggplot2
  glue: { queries: "*", functions: { look_up_first: glue } }
  here: { functions: { join_paths: here, read_folder: here } }
  htmltools: { scratch: withPrivateSeed }
  # Widgets take their ids from a generator of their own, which is not there until the first one is shown.
  htmlwidgets: { armed: [{ place: .globals, names: idSeed, may_be_absent: true }] }
  igraph: { meet: meet_igraph }
  knitr: { functions: { act_at_once: knit_exit, inspect_process: write_bib, render: knit knit2html knit2pdf } }
  lattice:
    draws: true
    plot_classes: trellis
    remembers_plot: true
    armed: [{ place: .LatticeEnv, names: lattice.theme lattice.options }]
    meet: meet_lattice
    functions: { read_last_plot: trellis.currentLayout trellis.focus trellis.last.object }
  lifecycle: { notices: deprecation_env }
  lme4: { meet: meet_lme4 }
  lubridate: { scratch: .locale_reg_cache, functions: { read_clock: now today } }
  magick: { constant_classes: magick-image, changers: image_capture* image_destroy* image_draw* image_graph* }
  magrittr: { queries: "*" }
  matrixStats: { scratch: validateVarsCenterFormula }
  metafor: { scratch: .metafor$iteration .metafor$rma.mv }
  pacman: { functions: { attach: p_load } }
  pillar: { scratch: num_colors }
  ragg: { devices: ragg, functions: { write_files: agg_png } }
  rio: { functions: { write_files: export } }
  orchestrate:
    functions: { cache: cache }
  purrr:
    meet: meet_purrr
    functions:
      map: >
        imap imap_chr imap_dbl imap_dfc imap_dfr imap_int imap_lgl iwalk map map2 map2_chr map2_dbl map2_df map2_dfc
        map2_dfr map2_int map2_lgl map2_vec map_chr map_dbl map_df map_dfc map_dfr map_int map_lgl map_vec pmap pmap_chr
        pmap_dbl pmap_df pmap_dfc pmap_dfr pmap_int pmap_lgl pmap_vec pwalk walk walk2
  rlang:
    scratch: .rlang_cli_has_cli has_cli_format has_cli_inline
    armed: [{ place: the, names: last_error, transient: true, may_be_absent: true }]
    notices: warning_freq_env message_freq_env deprecation_env
    functions: { call_by_name: exec, compute_names: parse_expr parse_exprs, list_names: global_env }
  rmarkdown: { scratch: .globals$level .perf_timers metadata, functions: { render: render } }
  RSQLite: { queries: *queries }
  rstan: { meet: meet_rstan }
  sessioninfo: { functions: { inspect_process: session_info } }
  sf: { functions: { write_files: st_write } }
  stringr: { functions: { look_up_first: str_glue } }
  svglite: { devices: svglite, functions: { write_files: svglite } }
  terra:
    # Only `terraOptions` changes the last, and is taken for a setter.
    scratch: .terra_environment$devs .terra_environment$RStudio_warned .terra_environment$options
    changers: add<-* readStart* readStop* set.* setMinMax* update* writeSt* writeValues*
    meet: meet_terra
  tidyselect: { scratch: vars_env }
  tikzDevice: { devices: tikz, functions: { write_files: tikz } }
  timeDate: { scratch: tzdb_cache }
  tinytex: { meet: meet_tinytex }
  TMB: { meet: meet_tmb }
  vctrs: { scratch: sf_env, functions: { change_process: s3_register } }
  vroom: { meet: meet_vroom }
