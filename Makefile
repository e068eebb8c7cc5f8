PYTHON ?= python3
BIN := .venv/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
READY := .venv/.ready
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --editable '.[book,test]'

.PHONY: book lab test lint bench weights fingerprints cover pins repository

book: $(READY)  ## Build the book into _build/html. ARGS="--serve" passes options on.
	$(BIN)/eqflow book $(ARGS)

lab: $(READY)  ## Open the notebooks in JupyterLab, which also serves the manual that they link to.
	$(BIN)/jupyter lab --LabApp.default_url=/lab/tree/notebooks --LabApp.app_settings_dir=.jupyter

test: lint  ## Lint, types, tests, then every notebook and the book at the smoke profile.
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadgroup

lint: $(READY)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

bench: $(READY)  ## Time the hot paths beside plain baselines. ARGS="sde" picks some.
	$(BIN)/python -m benchmarks $(ARGS)

weights: $(READY)  ## Train the models whose settings changed, and ship the models and results that the book uses.
	$(BIN)/eqflow book
	$(BIN)/python -m eqflow_companion.build.ship _build
	cp _build/results.json .ci/results.json

fingerprints: $(READY)  ## Record the smoke results, after raising the version of any that changed.
	EQFLOW_RECORD_FINGERPRINTS=1 $(BIN)/pytest tests/book/test_fingerprints.py

cover: book  ## Refresh the README's pictures.
	cp _build/figures/method_works.png _build/figures/cover_creatures.webp book/_static/

repository: $(READY)  ## Turn on the Colab and Binder buttons, with URL=https://github.com/OWNER/NAME.
	$(BIN)/python -m eqflow_companion.build.launch "$(URL)"

pins: $(READY)  ## Record the versions now in .venv. A local tag such as +cpu is not portable.
	$(BIN)/pip freeze --exclude-editable | sed 's/+.*//' > constraints.txt

$(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit("eqflow needs Python 3.11 or later. Try: make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv
	$(INSTALL) --constraint constraints.txt torch==2.13.0 \
	  || { echo "The tested versions do not install here. Trying the newest that do."; $(INSTALL); } \
	  || { echo "PyTorch needs Python 3.11 to 3.14, and on a Mac, Apple silicon. See book/running.md."; false; }
	@# pip would do this on one core. Some packages hold files that do not compile, and need not.
	@$(BIN)/python -m compileall -qq -j0 .venv > /dev/null 2>&1 || true
	touch $@
