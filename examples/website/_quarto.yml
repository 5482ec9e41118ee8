project:
  type: website

website:
  title: Ozone in New York
  navbar:
    left: [index.qmd, model.qmd]

execute:
  freeze: auto
