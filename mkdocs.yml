site_name: jfrail
site_description: Frailty models of mortality on JAX
# Links name their files, so that the built site also opens from a folder. Only its search needs a server.
use_directory_urls: false
exclude_docs: |
  site/*.py
  site/__pycache__/

theme:
  name: material
  font: false
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - navigation.top
    - search.highlight
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      primary: blue grey
      toggle: {icon: material/weather-night, name: Dark colours}
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      primary: blue grey
      toggle: {icon: material/weather-sunny, name: Light colours}
extra_css: [site/manual.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

hooks: [docs/site/mathematics.py]

markdown_extensions:
  - admonition
  - tables
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            docstring_section_style: list
            docstring_options: {returns_multiple_items: false, returns_named_value: false}
            extensions: [docs/site/docstrings.py]
            filters: ["!^_"]
            heading_level: 2
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Home: index.md
  - Start:
      - National data: tutorial.md
      - A lifespan experiment: lifespans.md
      - Clustered records: clusters.md
      - choosing.md
      - glossary.md
  - Your data:
      - examples.md
      - sources.md
      - input.md
      - files.md
      - records.md
  - Fitting:
      - fitting.md
      - likelihoods.md
      - fitting-life-tables.md
      - groups.md
      - Cox models: cox.md
      - twins.md
      - samplers.md
      - studies.md
  - Results:
      - results.md
      - reports.md
      - notebooks.md
      - predictions.md
      - life-tables.md
  - Models and theory:
      - models.md
      - theory.md
      - matrix.md
      - sensitivity.md
      - sweeps.md
      - Errata: errata.md
  - Evidence:
      - accuracy.md
      - Findings: findings.md
      - performance.md
      - Other packages: other-packages.md
  - Reference:
      - Names and commands: api.md
      - Python:
          - reference/data.md
          - reference/fitting.md
          - reference/studies.md
          - reference/models.md
          - reference/baselines.md
          - reference/frailties.md
          - reference/analysis.md
          - reference/theory.md
          - reference/matrix.md
      - limits.md
      - gpu.md
      - architecture.md
