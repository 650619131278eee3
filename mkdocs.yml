site_name: certify
site_dir: build/site
strict: true
# The site opens from disk and loads nothing from the network.
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 2
extra_css: [site/style.css]
exclude_docs: |
  *.py
  __pycache__
hooks: [docs/site/pages.py]

nav:
  - Overview: index.md
  - Getting started: [tutorial.md, glossary.md]
  - The three jobs: [theorems.md, iteration.md, pruning.md, reports.md, own-loop.md, study.md]
  - Gain, stability and enclosures: [gain.md, stability.md, enclosures.md, switching.md, converter.md, missed-deadlines.md, scheduled-controller.md, requirements.md]
  - Reference: [problem-files.md, commands.md, python.md, reference.md, sweeps.md, certificates.md]
  - The project: [benchmarks.md, architecture.md]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 2
            inherited_members: [plot, save]
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
