# fmc's dependencies, for `snakemake --sdm conda` or `conda env create`. docs/clusters.md has the steps.
name: fmc
channels:
  - conda-forge
  - bioconda
  - nodefaults
dependencies:
  - python >=3.11,<3.14
  - cloudpickle >=3
  - gmpy2 >=2.2
  - h5py >=3.11
  - jinja2 >=3.1
  - llvmlite >=0.50,<0.51
  - matplotlib-base >=3.9
  - mpi4py >=4.1
  - mpich
  - numba >=0.68,<0.69
  - numpy >=2.0
  - pip
  - psutil >=6
  - pydantic >=2.9
  - pyyaml >=6
  - rich >=13
  - scipy >=1.13
  - snakemake-minimal >=9.27,<10
  - snakemake-executor-plugin-slurm >=2.8,<2.9
  - tabulate >=0.9
  - typer >=0.29
