# From the top of a clone: conda env create -f environment.yml
name: trialrisk
channels:
  - conda-forge
dependencies:
  - python=3.11
  - make
  - pip
  - pip:
      - --requirement requirements.lock
      - --editable .
