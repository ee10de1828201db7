site_name: pyomo-decomp
theme: readthedocs
strict: true
hooks: [docs/site.py]
exclude_docs: |
  site.py
  __pycache__
validation:
  anchors: warn
nav:
  - index.md
  - tutorial.md
  - How to:
      - frameworks.md
      - Annotate the blocks: structure.md
      - Choose a strategy: methods.md
      - energy.md
      - stochastic.md
      - integers.md
      - portfolio.md
      - routing.md
      - nonlinear.md
      - not-faster.md
      - long-solves.md
      - large-models.md
      - reports.md
      - mandates.md
  - Builders: [planning.md, plan-tables.md, plan-comparison.md, petri.md]
  - Reference: [options.md, numerics.md, api.md, command-line.md, formats.md, glossary.md]
  - benchmarks.md
  - experiments.md
  - architecture.md
  - contributing.md
  - CHANGELOG.md
