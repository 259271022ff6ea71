site_name: hessframe
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
hooks: [docs/site_pages.py]
exclude_docs: |
  site_pages.py
  __pycache__
markdown_extensions:
  - pymdownx.superfences
  - tables
  - toc: { permalink: true }
validation: { anchors: warn, omitted_files: warn, unrecognized_links: warn }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [runtime]
          options:
            filters: ["!^_", "^__call__$"]
            merge_init_into_class: true
            show_root_heading: true
            show_source: false
nav:
  - Home: index.md
  - Using it:
      - getting-started.md
      - equations.md
      - domains.md
      - planes-and-periods.md
      - transport.md
      - results.md
      - many-solves.md
      - mpi.md
      - adding-an-equation.md
      - gallery.md
  - How it works:
      - methods.md
      - reference-method.md
      - benchmarks.md
      - architecture.md
  - Reference:
      - api.md
      - API in full: docstrings.md
      - checkpoints.md
      - tables.md
      - table-format.md
      - solution-format.md
