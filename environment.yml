# The small install: torch and XGBoost without CUDA. In a clone:
#
#   micromamba create -f environment.yml     (or: conda env create -f environment.yml)
name: boflow
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  - pytorch-cpu>=2.6,<2.16
  - py-xgboost-cpu>=2.1,<4
  - pip
  - pip:
      - .
