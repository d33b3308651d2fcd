site_name: nbrandparam
theme:
  name: readthedocs
  highlightjs: false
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
markdown_extensions: [pymdownx.superfences, { pymdownx.highlight: { noclasses: true } }]
validation: { anchors: warn, omitted_files: warn }
nav:
  - index.md
  - answer.md
  - Stating a problem: [models.md, sbml.md, distributions.md, data.md, doses.md, instruments.md, designs.md]
  - Getting answers: [workbench.md, profiles.md, sampling.md, surrogates.md, saving.md]
  - Background: [nonmem.md, method.md, course.md, validation.md, performance.md]
  - api.md
  - contributing.md
