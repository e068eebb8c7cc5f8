name: eqflow
channels:
  - conda-forge
dependencies:
  - python=3.11
  # PyPI has no recent builds of these three for Intel Macs, and its torch for Linux brings CUDA.
  - pytorch-cpu>=2.7,<3
  - numba>=0.60
  - pyarrow>=14
  - pip
  - pip:
      - --editable .[book]
