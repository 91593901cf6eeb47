site_name: gradfan
site_description: Gradients, fits and constrained designs for simulators that are slow, noisy and sometimes crash
strict: true
use_directory_urls: false # so that site/index.html can be opened from the disk
hooks: [docs/site_hooks.py]
extra_css: [site.css]
exclude_docs: |
  site_hooks.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # Web fonts come from another host.
  features: [navigation.sections, navigation.footer, content.code.copy]
  palette:
    - { media: "(prefers-color-scheme: light)", scheme: default }
    - { media: "(prefers-color-scheme: dark)", scheme: slate }

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      # The same anchors as in a repository's browser, so that one link serves both.
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            force_inspection: true # Signatures and their Args are filled in at import.
            docstring_style: google
            docstring_section_style: list
            docstring_options: { warn_missing_types: false }
            show_root_heading: true
            heading_level: 3
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            filters: ["!^_"]

nav:
  - Overview: index.md
  - Tutorial: tutorial.md
  - Troubleshooting: troubleshooting.md
  - Guides:
      - Connecting a simulator: simulators.md
      - Gradients: method.md
      - Fitting: fitting.md
      - Optimising: optimising.md
      - The web page: page.md
  - Running a service:
      - Deployment: deployment.md
      - Operations: operations.md
      - Reliability: reliability.md
  - Reference:
      - Python: reference/python.md
      - Command line: reference/cli.md
      - REST: reference/rest.md
      - Config: reference/config.md
      - Objectives: reference/objectives.md
  - Benchmarks:
      - Accuracy: benchmarks/accuracy.md
      - Fitting: benchmarks/fitting.md
      - Minimisation: benchmarks/minimisation.md
      - Speed: benchmarks/speed.md
  - Internals:
      - Theory: theory.md
      - Architecture: architecture.md
