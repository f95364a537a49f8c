# The conda form of pyproject.toml's dependencies, with the paper, cluster and test extras.
name: spatial-sir
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - arviz-stats>=0.8
  - charset-normalizer>=3
  - epiweeks>=2.3
  - geopandas>=1.0
  - h5netcdf>=1.3
  - h5py>=3.10
  - jinja2>=3.1
  - joblib>=1.5
  - matplotlib>=3.9
  - numba>=0.61
  - numpy>=2.0
  - openpyxl>=3.1
  - pandas>=2.2
  - scipy>=1.15
  - threadpoolctl>=3.5
  - tqdm>=4.66
  - xarray>=2024.10
  - ipykernel
  - latex2mathml
  - nbconvert
  - nbformat
  - pooch
  - rdata
  - dask
  - distributed
  - arviz
  - hypothesis
  - mypy
  - pytest
  - pyyaml
  - ruff
  - pip
  - pip:
      - --editable .
