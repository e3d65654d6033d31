site_name: jaxlevy
site_dir: build/site
use_directory_urls: false  # so that the site opens from a folder
strict: true
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/hooks.py]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_if_no_docstring: true
            members_order: source
            extensions: [docs/docstrings.py]
            heading_level: 2
            filters:
              - "!^_"
              - "!^tree_"
              - "!^ranges$"
              # Members that the package's modules share, which are not for users.
              - "!^(parts|fixed_at|named_leaves|blocks|dimension|straightening|(un)?constrain|log_prior|sample_prior)$"
              - "!^(of_log_prices|replaced|sliced|extreme_sign|(relative|likelihood)_series|anchors|period_name)$"
              - "!^(prepared_for_draws|unit_(clock_)?moments|normal_given_clock|clock_beta|log_quantile_table)$"
              - "!^(propose_whitener|gaussian_components|move_loading|unit_process|convert_field)$"
              - "!^(stationary_deviation|log_variance_transition|data|log_price_now|paths_of)$"
              - "!^(clipped_decay|first_weights|share_shown(_next)?|backlog_(after|of)|unreported_return)$"
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}

nav:
  - Home: index.md
  - Guide:
      - first-analysis.md
      - funds.md
      - red-flags.md
      - private-assets.md
      - forecasts.md
      - model.md
      - algorithms.md
  - Notebooks:
      - notebooks/1-first-analysis.md
      - notebooks/2-a-smoothed-fund.md
      - notebooks/3-the-method.md
      - notebooks/4-gradients-and-your-own-process.md
      - notebooks/5-a-book-of-private-funds.md
      - notebooks/6-many-chains-and-many-series.md
  - Reference:
      - input-files.md
      - analysis.md
      - checks.md
      - methods.md
      - multilevel.md
      - jax.md
      - extending.md
      - results.md
      - scaling.md
      - interface.md
      - api.md
      - upgrading.md
  - Numerical methods:
      - likelihood.md
      - samplers.md
  - Measurements:
      - benchmarks.md
      - paper.md
  - Development:
      - architecture.md
      - contributing.md
