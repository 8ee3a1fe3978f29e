site_name: fmc
site_description: Monte Carlo sampling of the rare orbits of chaotic maps and flows
strict: true
use_directory_urls: false  # so that the site can be read from the disk
exclude_docs: |
  *.py
  __pycache__/

nav:
  - Which command?: index.md
  - Tutorial: tutorial.md
  - Systems:
      - Maps: maps.md
      - Flows: flows.md
      - Exits and physical time: scattering.md
      - Noise: noise.md
      - Black boxes: black-boxes.md
  - Methods:
      - The escape rate: rate.md
      - Escape times: escape-times.md
      - Uniform sampling: uniform.md
      - Exit basins: basins.md
      - Large deviations: tilt.md
      - Extremes: extremes.md
      - One long orbit: search.md
      - Checking a result: witness.md
  - Many runs:
      - Configs and scans: config.md
      - Clusters: clusters.md
  - Reference:
      - Commands: commands.md
      - Python API: api.md
      - Files: files.md
      - The paper: paper.md
      - Performance: performance.md
  - Inside fmc:
      - Design: design.md
      - Development: development.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

# The site loads nothing from the network. So code is coloured when the site is built, and equations are plain text.
theme:
  name: readthedocs
  highlightjs: false
extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/public_names.py]
            heading_level: 3
            members: false
            show_bases: false
            show_root_heading: true
            show_source: false
            docstring_section_style: list
