format: jb-book
root: book/index
parts:
  - caption: The paper
    chapters:
      - file: notebooks/01_introduction
      - file: notebooks/02_learning_dynamics
      - file: notebooks/03_turing_patterns
      - file: notebooks/04_uniqueness
      - file: notebooks/05_artificial_life
      - file: notebooks/06_discussion
      - file: book/figures
  - caption: Beyond the paper
    chapters:
      - file: notebooks/X1_recovering_equations
      - file: notebooks/X2_your_data
      - file: notebooks/X3_gaussian_flow
      - file: notebooks/X4_your_system
  - caption: Appendices
    chapters:
      - file: notebooks/A_score_models
      - file: notebooks/B_long_term
      - file: notebooks/C_gray_scott
      - file: notebooks/D_skew_symmetry
      - file: book/notation
  - caption: Manual
    chapters:
      - file: book/running
      - file: book/ci
      - file: book/playing
      - file: book/fitting
      - file: book/tables
      - file: book/images
      - file: book/life
      - file: book/models
      - file: book/scaling
      - file: book/differences
      - file: book/files
      - file: book/performance
      - file: book/developing
      - file: book/api
      - file: book/status
      - file: book/bibliography
