# Every target sets up what it needs in .venv. `make help` lists them.
PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
READY := .venv/.ready
export PATH := $(BIN):$(PATH)

SCALE ?= stored
RUNS ?= data/runs
# Tests run in one process a core, up to four, and threads of BLAS would only get in their way.
JOBS ?= logical
PYTEST := OPENBLAS_NUM_THREADS=1 .venv/bin/python -m pytest -n $(JOBS) --maxprocesses 4
AUTHORS := https://github.com/madan6711/Automatic-MRF-seq-design

.PHONY: help install lab reproduce site test test-quick test-code test-notebooks test-browser lint \
	slow-tests bench mutants published published-scores played-scores recompute sequences notebooks pins

help:
	@sed -n 's/^\([a-z-]*\):.*## \(.*\)/\1\t\2/p' Makefile | expand -t 18

$(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "mrfcore needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	.venv/bin/python -m pip install --quiet -c constraints.txt -e '.[dev]'
	touch $@

install: $(READY) ## Set up .venv, with the mrfcore command in .venv/bin

lab: $(READY) ## Open the notebooks in JupyterLab
	.venv/bin/jupyter lab notebooks/00_index.ipynb

reproduce: $(READY) ## Run every notebook; figures, tables and the site go to output/
	.venv/bin/python scripts/run_notebooks.py

site: $(READY) ## Build output/html from the notebooks as last run, without running them
	.venv/bin/python scripts/run_notebooks.py --site-only

test: test-code test-notebooks ## Run the tests, and compare the notebooks' outputs

test-quick: $(READY) ## Run the tests that take under a second each
	$(PYTEST) --dist worksteal --quick

test-code: $(READY)
	$(PYTEST) --dist worksteal

slow-tests: $(READY) ## Run test-code, and list in tests/slow.txt what test-quick is to leave out
	$(PYTEST) --dist worksteal --list-slow

# The committed outputs are those of a reader without the authors' files.
test-notebooks: $(READY)
	MRFCORE_PUBLISHED= MRFCORE_OUTPUT="$(CURDIR)/output/nbval" \
		$(PYTEST) --dist loadfile -p short_notebooks -W default --nbval --nbval-current-env notebooks

test-browser: $(READY) ## Drive the explorer in JupyterLab; needs Chromium or Chrome
	.venv/bin/python scripts/try_explorer.py

lint: $(READY) ## Run ruff on all code, and mypy on the source
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

bench: $(READY) ## Time the cost, a design and the maps, each beside a baseline
	.venv/bin/python -m benchmarks

mutants: $(READY) ## Break the code on purpose, and check that tests fail; ONLY=anisa for some
	.venv/bin/python scripts/mutate.py $(ONLY)

published: ## Clone the authors' sequences into published/
	@echo "The authors' files are under their own licence: $(AUTHORS)/blob/HEAD/LICENSE.md"
	@echo "It allows non-commercial research and forbids redistribution. Using them accepts it."
	test -d published || git clone --depth 1 $(AUTHORS) published

published-scores: $(READY) ## Store our scores of the authors' sequences in data/
	.venv/bin/python scripts/score_published.py
	.venv/bin/python scripts/count_patterns.py

played-scores: $(READY) ## Store every sequence's scores in the scanner model (half an hour)
	.venv/bin/python scripts/score_played.py

recompute: $(READY) ## Redo the stored searches (hours); SCALE=paper for the paper's counts
	.venv/bin/python scripts/recompute.py --scale $(SCALE) --folder output/runs \
		$(if $(WORKERS),--workers $(WORKERS)) $(if $(SCHEDULER),--scheduler $(SCHEDULER))
	mkdir -p $(RUNS) && cp output/runs/*.csv $(RUNS)/

sequences: $(READY) ## Redo data/sequences by the commands recorded in them
	.venv/bin/python scripts/redesign.py

notebooks: $(READY) ## Refresh the committed outputs of the notebooks
	.venv/bin/python scripts/run_notebooks.py --in-place
	.venv/bin/python scripts/draw_picture.py
	.venv/bin/python scripts/run_notebooks.py --site-only

pins: ## Pin the newest versions that pyproject.toml allows in constraints.txt
	$(PYTHON) -m venv --clear build/pins
	build/pins/bin/python -m pip install --quiet -e '.[dev]'
	build/pins/bin/python -m pip freeze --all --exclude pip --exclude-editable > constraints.txt
