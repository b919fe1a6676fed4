site_name: dcmstream
site_description: Live dynamic causal modelling of EEG and intracranial EEG
site_dir: build/site
use_directory_urls: false  # so that the site opens from a folder, with no server

theme:
  name: readthedocs
  navigation_depth: 5
  highlightjs: false  # nothing is fetched from the web
extra_css: [site.css]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 4 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            line_length: 80
            docstring_options: { warn_missing_types: false }
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - Start:
      - index.md
      - tutorial.md
      - recordings.md
  - Review a seizure:
      - episodes.md
      - dashboard.md
  - Monitor a bed:
      - runbook.md
      - runs.md
  - Study connectivity:
      - networks.md
      - connectivity.md
      - sparse.md
  - Test a hypothesis with DCM:
      - spm.md
      - csd.md
      - evoked.md
      - fmri.md
      - method.md
      - physiology.md
  - Measurements:
      - accuracy.md
      - speed.md
      - measurements/episodes.md
      - measurements/monitoring.md
      - measurements/connectivity.md
      - measurements/physiology.md
      - measurements/evoked.md
      - measurements/fmri.md
  - Look things up:
      - api.md
      - configuration.md
      - messages.md
      - web-api.md
      - references.md
      - architecture.md
