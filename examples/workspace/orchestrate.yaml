# The documents are found by their names. Nothing here says what needs what: a build learns that by watching.
steps:
  - name: extract
    run: python3 code/extract.py
scripts: [code/clean.R]
