PYTHON ?= python3
# `make install EXTRAS=dev` leaves the mpich wheel out, for a site that has its own MPI.
EXTRAS ?= mpich,dev,docs
BIN := .venv/bin
INSTALLED := .venv/.installed

.PHONY: run test validate docs unit install lint

run: install
	$(BIN)/fmc run quick

# Three workers keep two cores busy, since some tests mostly wait.
test: install
	$(BIN)/python tests/compile_first.py
	$(BIN)/python -m pytest -n 3 --dist worksteal

validate: install
	$(BIN)/python tests/compile_first.py
	$(BIN)/python -m pytest -n 2 --dist worksteal -m long

docs: install
	$(BIN)/mkdocs build --strict

unit: install
	$(BIN)/python -m pytest tests/unit

install: $(INSTALLED)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint

$(INSTALLED): pyproject.toml envs/requirements.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "fmc needs Python 3.11 or later; set PYTHON=...")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint envs/requirements.txt --editable ".[$(EXTRAS)]"
	touch $@
