site_name: gpuquat
site_description: Quaternion matrices and their linear algebra, on CUDA or the CPU
site_dir: build/site
use_directory_urls: false # so that the pages also open straight from disk
strict: true
validation: {anchors: warn, omitted_files: warn, unrecognized_links: warn}
hooks: [tools/site_hooks.py]
extra_css: [site.css]

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]

markdown_extensions:
  - tables
  - pymdownx.superfences
  - pymdownx.highlight
  - pymdownx.arithmatex: {generic: true}
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warnings: false}
            extensions: [tools/made_functions.py]
            filters: ["!^_"]
            members_order: alphabetical
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_overloads: false
            show_root_toc_entry: false
            show_source: false

nav:
  - Home: index.md
  - getting-started.md
  - Tutorials:
      - tutorials/colour.md
      - tutorials/orientation.md
      - tutorials/sparse.md
      - tutorials/poses.md
  - Guide:
      - arrays.md
      - numpy.md
      - methods.md
      - inverses.md
      - spectra.md
      - sparse.md
      - krylov.md
      - rotations.md
      - dual.md
      - tensors.md
      - fft.md
      - images.md
      - signals.md
      - files.md
      - commands.md
      - torch.md
      - dask.md
      - migrating.md
  - Evidence:
      - performance.md
      - reproduction.md
  - Reference: # the hooks add a page for each module
      - api.md
  - For contributors:
      - architecture.md
      - internals.md
      - kernels.md
      - cuda.md
