# conda env create -f environment.yml
# conda supplies Python and make. The dependencies are those of pyproject.toml, at pinned versions.
name: mrfcore
channels:
  - conda-forge
dependencies:
  - python=3.11
  - make
  - pip
  - pip:
      - -c constraints.txt
      - -e .[dev]
