# `make docs` builds this site. It loads nothing from the network, and works when opened from disk.
site_name: linksim
site_description: A sample-by-sample radio link simulator that holds formulas against measured symbols
site_dir: site
strict: true

nav:
  - Home: index.md
  - concepts.md
  - A tour in a notebook: source/examples/tour.ipynb.md
  - Run and measure:
      - scenarios.md
      - validation.md
      - probes.md
      - long-studies.md
  - Plug in hardware:
      - impairments.md
      - hardware.md
      - recordings.md
  - Build a link:
      - toolbox.md
      - links.md
      - graphs.md
  - Radio models:
      - model.md
      - paper.md
      - designs.md
      - throughput.md
      - nr.md
      - channels.md
      - other-links.md
  - Look up:
      - keys.md
      - blocks.md
      - results.md
      - channel-files.md
      - sample-files.md
      - corrections.md
      - api.md
  - API reference: []  # scripts/manual/hooks.py adds a page for each public module
  - The project:
      - speed.md
      - architecture.md
      - contributing.md

not_in_nav: /source/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  icon:
    logo: material/access-point
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight, toc.follow]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      primary: blue grey
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      primary: blue grey

extra_css: [assets/manual.css]
extra:
  generator: false
  # The offline plug-in loads a script from the network, unless one of this name is listed.
  polyfills: [assets/iframe-worker.js]

hooks: [scripts/manual/hooks.py]

plugins:
  - search:
      # Dots part words too, so that "forward_taps" finds `pico.forward_taps`.
      separator: '[\s\-,:!=\[\]()"`/]+|\.(?!\d)'
  - offline
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_section_style: list
            extensions: [scripts/manual/docstrings.py]
            heading_level: 2
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # The same anchors as where the pages are read as plain files.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}
