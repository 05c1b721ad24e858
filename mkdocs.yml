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
            extensions: [.ci/fence_examples.py]
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: false
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_labels: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            show_attribute_values: false

nav:
  - Home: README.md
  - Learn:
      - Tutorial: docs/tutorial.md
      - docs/from-dakota.md
      - docs/from-optuna.md
      - docs/from-pymoo.md
  - State a problem:
      - docs/spec.md
      - Cases and fidelities: docs/cases.md
      - docs/tolerances.md
      - docs/curves.md
      - docs/samples.md
      - Noisy results: docs/noise.md
      - docs/changing.md
  - Drive a solver:
      - docs/simulators.md
      - docs/outputs.md
      - docs/workers.md
      - docs/cluster.md
  - Work by hand:
      - docs/sheets.md
      - docs/commands.md
  - Write a program:
      - docs/python.md
      - docs/api.md
      - docs/http.md
      - docs/grpc.md
      - docs/gest.md
      - docs/sessions.md
  - Choose a design:
      - docs/dashboard.md
      - Predictions and hints: docs/insight.md
  - Examples:
      - Overview: clients/README.md
      - Solvers:
          - ngspice: clients/ngspice/README.md
          - XFOIL: clients/xfoil/README.md
          - CalculiX: clients/calculix/README.md
          - nec2c: clients/nec2c/README.md
          - OpenFOAM: clients/openfoam/README.md
          - Corners: clients/corners/README.md
          - gmsh and CalculiX: clients/gmsh/README.md
          - A calibration: clients/calibration/README.md
          - A heat sink: clients/heatsink/README.md
      - Workers:
          - Shell: clients/shell/README.md
          - MATLAB and Octave: clients/matlab/README.md
          - Python: clients/python/README.md
          - Node.js: clients/node/README.md
          - C++: clients/cpp/README.md
          - SLURM: clients/slurm/README.md
  - Algorithms:
      - The default optimizer: docs/auto.md
      - docs/auto-runs.md
      - docs/auto-curves.md
      - docs/algorithms.md
      - docs/papers.md
      - docs/problems.md
  - Run a server:
      - docs/deployment.md
      - docs/stores.md
      - docs/limits.md
      - docs/benchmarks.md
      - docs/faults.md
  - Project:
      - CONTRIBUTING.md
      - docs/architecture.md
      - CHANGELOG.md
