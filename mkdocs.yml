site_name: ocp_dissim
strict: true
use_directory_urls: false  # so that the site also works from a folder
exclude_docs: "*.py"
hooks: [docs/typeset.py]
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]

markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warnings: false }  # a docstring may leave out a type
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Start: index.md
  - tutorial.md
  - Examples:
      - Another solver's answer: examples/another-solver.md
      - A local average: examples/local-average.md
      - Coalitions: examples/coalitions.md
      - A receding horizon: examples/receding-horizon.md
      - A leader: examples/leader.md
  - The game:
      - model.md
      - problem-files.md
      - constraints.md
      - networks.md
  - What you can ask:
      - verifying.md
      - fronts.md
      - sweeps.md
      - control.md
  - Look it up:
      - words.md
      - api.md
      - reference.md
      - results.md
      - limits.md
  - How it works, and how well:
      - methods.md
      - search.md
      - accuracy.md
      - performance.md
      - paper.md
      - code.md
