# Build with scripts/docs. The hook adds the home page, the navigation and the API reference.
site_name: gr-antmatch
site_dir: build/manual
use_directory_urls: false
hooks: [scripts/docs_hook.py]
watch: [README.md, python/antmatch]

theme:
  name: readthedocs
  highlightjs: false

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [build/docs-source]
          options:
            allow_inspection: false
            docstring_options: {warn_missing_types: false}
            filters: ["!^_", "!^(work|general_work|handle_general_work|forecast)$"]
            members_order: source
            merge_init_into_class: true
            show_bases: false
            show_if_no_docstring: true
            show_root_full_path: false
            show_source: false
