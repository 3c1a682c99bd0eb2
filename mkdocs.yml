site_name: jaxcensor
site_description: Estimation from censored life tests in JAX
theme:
  name: readthedocs
  highlightjs: false
nav:
  - Start: index.md
  - Data:
      - Samples: samples.md
      - Plans: plans.md
      - Reading files: files.md
      - Families and models: families.md
      - Structures: generators.md
      - Covariates and changing stress: stress.md
      - Competing risks: causes.md
  - Methods:
      - Which method: choosing.md
      - What works with what: what-works.md
      - Maximum likelihood: likelihood.md
      - Other estimators: estimators.md
      - Coverage of intervals: coverage.md
      - Bayes: bayes.md
      - Exact inference: exact.md
      - Nonparametric estimates: nonparametric.md
      - Statuses and warnings: statuses.md
  - Experiments:
      - Simulation studies: studies.md
      - The four papers: papers.md
      - Planning a test: design.md
  - Output:
      - Plots: plots.md
      - The command line: cli.md
  - The project:
      - Speed and reliability: speed.md
      - Adding a family or a plan: extending.md
      - Architecture: architecture.md
      - Glossary and sources: glossary.md
      - API reference: reference.md
exclude_docs: "*.py"
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            heading_level: 3
            merge_init_into_class: true
            inherited_members: true
            filters:  # what the package's parts use of each other's classes is private
              - "!^_"
              - "!^(arms|arms_under|columns|describe_.*|from_table|tree_.*|unchecked)$"
              - "!^(check_identified|estimator|experiment|free|layout|options|require|rows|solution|streams|stresses|target)$"
              - "!^(assessed|at|formulas|definition|is_built_in|is_sure_law|hazard_factor|loses_its_tail|strict|rescale|time_at|token|fingerprint|numbers|with_numbers|lower_ends|independent_tests|pools_groups|withdrawals_by_group)$"
              - "!^(age|arguments|check_label|group_of|has_atoms|identity|is_multimodal|named|recorded|structures?|times)$"
            docstring_options:
              warn_unknown_params: false
