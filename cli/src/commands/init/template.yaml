## Settings for orchestrate. This file also marks the root of the workspace.
## Every key is optional. To use one, remove the `# ` in front of its lines.

## The documents to build. Without this key: every .Rnw and .Rmd, but for ignored
## files, names that start with `_`, and documents that another includes.
# documents: ["**/*.Rnw", "**/*.Rmd"]

## R scripts to run, in this order. They are cached by expression, as documents are.
## Each is a file or a glob, and may have a working folder and arguments.
# scripts:
#   - clean.R
#   - { path: fit.R, folder: ., args: [north] }

## The output formats of R Markdown documents and books, as `build --to` gives them.
# formats:
#   report.Rmd: [html_document, pdf_document]

## Any other commands. The files that they read and write are traced, and that
## orders the build. `inputs` and `outputs` are only for what tracing cannot see.
# steps:
#   - name: extract
#     run: python3 extract.py
#     inputs: []
#     outputs: []

## What to leave beside a PDF: SyncTeX that leads to the lines of the .Rnw, and
## LaTeX's own files by extension, such as the .bbl that journals ask for.
# latex:
#   synctex: true
#   keep: [bbl, log]

## Files that are neither inputs nor outputs, such as logs.
# ignore: ["**/runs.log"]

## What weaves .Rnw documents: sweave or knitr. Without this key, each
## document's own text decides.
# weaver: sweave

## How files are observed: auto uses the kernel where it can, and portable never does.
# tracer: auto

## Huge files, whose size and modification time stand for their content.
# trust_metadata: ["raw/*.bam"]

## Where results are stored, how many are kept of each expression, and how
## large the store may grow. `remote` is a shared folder for `cache push` and `pull`.
# cache:
#   dir: .orchestrate
#   keep: 5
#   max_size: 10GB
#   remote: ../lab-cache

## Chunk options from outside the document, by source, :LINE, :CHUNK-LABEL or :VARIABLE.
# rules:
#   "paper.Rnw:download": { max_age: 1d, tags: [raw] }

## By what fraction `orchestrate verify` lets two numbers differ.
# verify:
#   tolerance: 1e-8

## What a job of `--executor slurm` asks for. `options` go to sbatch, and `preamble`
## runs first in the job. `units` has the same keys for single units. `latency` is
## how late a job's files may show, and `scratch` a shared folder for `verify`.
# slurm:
#   partition: short
#   account: lab
#   time: "2:00:00"
#   mem: 8G
#   cpus: 1
#   options: ["--qos=normal"]
#   preamble: ["module load R"]
#   units:
#     clean.R: { mem: 64G, cpus: 8 }
#   latency: 60s
#   scratch: ../scratch
