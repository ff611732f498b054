site_name: hamadapt
site_description: Adaptive geometric control with learned disturbance features, from flight log to firmware
theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 3
extra_css: [style.css]
use_directory_urls: false # so that the built pages also open from a folder

# With --strict, each of these fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - pymdownx.superfences
  - toc:
      permalink: true

hooks: [.ci/source_links.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            allow_inspection: false # The sources are read and not imported, so no build is needed.
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            show_bases: false
            show_if_no_docstring: true
            show_signature_annotations: true
            separate_signature: true
            show_source: false
            docstring_section_style: list
            docstring_options:
              warnings: false # Types stand in the signatures, not in the docstrings.

nav:
  - Home: index.md
  - Start:
      - install.md
      - safety.md
  - Tutorials:
      - tutorials/autopilot.md
      - tutorials/firmware.md
      - tutorials/simulator.md
      - tutorials/logs.md
  - Guides:
      - your-vehicle.md
      - autopilot.md
      - embedding.md
      - crazyflie.md
      - px4.md
      - simulators.md
      - drop-ins.md
      - bodies.md
      - tuning.md
  - Reference:
      - conventions.md
      - glossary.md
      - python.md
      - files.md
      - logs.md
      - training.md
      - upgrading.md
  - Python API:
      - api/hamadapt.md
      - api/autopilot.md
      - api/trajectories.md
      - api/sim.md
      - api/logs.md
      - api/learn.md
      - api/export.md
      - api/paper.md
  - Benchmarks:
      - wind.md
      - water-and-ground.md
      - imperfect.md
      - peers.md
      - performance.md
  - Background:
      - method.md
      - paper.md
      - architecture.md
