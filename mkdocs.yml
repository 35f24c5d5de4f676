site_name: jaxprice
site_description: Option pricing, Greeks and calibration for characteristic-function models, in JAX
site_dir: build/site
use_directory_urls: false  # So that the pages open from disk.

theme:
  name: material
  font: false  # The theme would fetch its fonts from the network.
  features: [content.code.copy, navigation.sections, navigation.footer]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [scripts/reference_extension.py]
            docstring_style: google
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
              warn_missing_types: false
              warn_unknown_params: false  # One entry may describe several arguments.
            docstring_section_style: list
            heading_level: 3
            members: false
            members_order: source
            filters: ["!^_"]
            merge_init_into_class: true
            separate_signature: true
            line_length: 80
            show_bases: false
            show_root_heading: true
            show_root_full_path: true
            show_source: false

nav:
  - Start:
      - Overview: index.md
      - getting-started.md
  - How to:
      - Calibrate a model: calibration.md
      - Read quote files: quote-files.md
      - Mark a book: marking.md
      - Read a book: books.md
      - Measure risk: risk.md
      - Price exotics: exotics.md
      - Simulate: monte-carlo.md
      - Price baskets: baskets.md
      - See densities and smiles: distributions.md
      - Use the command line: command-line.md
  - Choose:
      - Models: models.md
      - rough-and-piecewise.md
      - papers.md
      - accuracy.md
      - performance.md
  - Extend:
      - extending.md
      - contributing.md
      - architecture.md
  - Reference:
      - conventions.md
      - reference/pricing.md
      - reference/models.md
      - reference/papers.md
      - reference/contracts.md
      - reference/market.md
      - reference/methods.md
      - reference/calibration.md
      - reference/books.md
      - reference/protocols.md
