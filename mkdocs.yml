# Built by `make docs`.
site_name: r2service
site_description: Multi-objective Bayesian optimization for slow, crash-prone simulators
docs_dir: build/pages
site_dir: build/site
use_directory_urls: false  # so that it also opens from the disk

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy, search.highlight]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
not_in_nav: /benchmarks/

markdown_extensions:
  - tables
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: false
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            show_attribute_values: false

nav:
  - Home: README.md
  - Guides:
      - docs/python.md
      - docs/changing.md
  - Reference:
      - docs/api.md
