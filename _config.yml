title: eqflow
author: the eqflow contributors
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [.venv, .github, .pytest_cache, _build, "**.ipynb_checkpoints"]

# For plain `jupyter-book build .`. `eqflow book` runs the notebooks itself, with papermill.
execute:
  execute_notebooks: force
  timeout: 3600
  stderr_output: remove

parse:
  myst_enable_extensions: [colon_fence, dollarmath]

# With a URL, the chapters get Colab and Binder buttons. Set it with `make repository URL=...`.
repository:
  url: ""
  branch: main

launch_buttons:
  notebook_interface: jupyterlab

sphinx:
  recursive_update: true  # or the theme options below would replace the repository and its buttons
  extra_extensions:
    - sphinx.ext.autodoc
    - sphinx.ext.napoleon
    - sphinx.ext.viewcode
    - sphinx_codeautolink
    - sphinx_exercise
    - sphinx-mathjax-offline
    - eqflow_companion.build.assets
    - eqflow_companion.build.directives
    - eqflow_companion.build.markup
    - eqflow_companion.build.sphinx_extension
  config:
    autodoc_member_order: bysource
    autodoc_typehints: none
    codeautolink_autodoc_inject: false
    codeautolink_concat_default: true
    html_context: {default_mode: auto}
    html_css_files: [eqflow.css]
    html_favicon: book/_static/icon.svg
    html_static_path: [book/_static]
    html_title: eqflow
    html_theme_options:
      back_to_top_button: false  # it would cover the buttons of demos
      home_page_in_toc: true
      navbar_persistent: []
      use_fullscreen_button: false
    myst_heading_anchors: 3
    nb_code_prompt_hide: Hide the code
    nb_code_prompt_show: Show the code
    nb_execution_raise_on_error: true
    nb_ipywidgets_js: {}
    nb_render_markdown_format: myst
