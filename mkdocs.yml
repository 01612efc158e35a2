site_name: reliafit
site_dir: build/manual
strict: true
theme:
  name: readthedocs
  highlightjs: false
hooks: [tools/manual.py]
extra_css: [manual.css]
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            show_bases: false
            show_root_heading: true
            show_source: false
nav:
  - Start:
      - index.md
      - concepts.md
      - tutorial.md
      - export-tutorial.md
      - gallery.md
      - which-model.md
      - command-line.md
      - report.md
  - Data:
      - data.md
      - files.md
      - exports.md
      - partial-logs.md
  - Models:
      - estimators.md
      - virtual-age.md
      - real-fleets.md
      - baselines.md
      - power-law.md
      - andersen-gill.md
      - bayes.md
      - masked.md
      - improvement.md
      - own-model.md
      - conventions.md
      - saving.md
  - Tools:
      - descriptive.md
      - scikit-learn.md
      - selection.md
      - goodness-of-fit.md
      - forecasts.md
      - maintenance.md
      - plots.md
      - cluster.md
  - Reference:
      - validation.md
      - papers.md
      - performance.md
      - api.md
      - contributing.md
