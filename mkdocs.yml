site_name: nbrandparam
theme:
  name: readthedocs
  highlightjs: false
use_directory_urls: false
extra_css: [tutorials/outputs.css]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            filters: ["!^_"]
markdown_extensions: [md_in_html, pymdownx.superfences, { pymdownx.highlight: { noclasses: true } }]
validation: { anchors: warn, omitted_files: warn }
nav:
  - index.md
  - Get an answer: [answer.md, sheets.md, workbench.md, data.md, instruments.md, doses.md]
  - Understand it: [profiles.md, checks.md, groups.md, sampling.md, figures.md, saving.md]
  - Write a model: [models.md, distributions.md, designs.md, sbml.md, nonmem.md]
  - Plan an experiment: planning.md
  - Tutorials:
      - course.md
      - tutorials/1_quick_start.md
      - tutorials/2_moment_matching.md
      - tutorials/3_variability_or_noise.md
      - tutorials/4_shapes_of_variability.md
      - tutorials/5_two_pools.md
      - tutorials/6_real_spheroids.md
      - tutorials/7_time_series.md
      - tutorials/8_when_it_fails.md
      - tutorials/9_real_variability.md
      - tutorials/10_pharmacokinetics.md
      - tutorials/11_three_days.md
      - tutorials/12_planning.md
      - tutorials/13_rehearsal.md
  - Reference: [api.md, surrogates.md, method.md, validation.md, performance.md, contributing.md]
