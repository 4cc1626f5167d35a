site_name: medhisteq
strict: true
use_directory_urls: false  # so that the pages also open straight from disk
hooks: [docs/site_hooks.py]
exclude_docs: |
  *.py
  __pycache__/
watch: [README.md, medhisteq]

theme:
  name: readthedocs
  highlightjs: false  # it would load from the network
extra_css: [site.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            extensions: [docs/site_signatures.py]
            filters: ["!^_", "!^(apply_transform|backend|check|randomize)$", "^__(call|add)__$"]
            heading_level: 3
            members_order: source
            line_length: 100
            merge_init_into_class: true
            separate_signature: true
            show_attribute_values: false
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Home: index.md
  - Use:
      - recipes.md
      - command.md
      - python.md
      - transforms.md
      - warnings.md
      - reference.md
  - Pixels:
      - methods.md
      - windows.md
      - masks.md
      - polarity.md
      - lut-files.md
  - Files:
      - formats.md
      - conversion.md
      - batch.md
      - resuming.md
      - label-maps.md
      - training-sets.md
  - Project:
      - upgrading.md
      - benchmarks.md
      - evidence.md
      - architecture.md
