# Every target makes .venv and installs what it needs by itself.
PYTHON ?= python3
BIN := .venv/bin
FOR_DEMO := .venv/installed-train
INSTALLED := .venv/installed
TREE := build/lint

.PHONY: demo test test-slow lint install

demo: $(FOR_DEMO)
	$(BIN)/mgenvs demo

test: $(INSTALLED)
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadgroup -m "not slow"

test-slow: $(INSTALLED)
	$(BIN)/python -m pytest -m slow

# mypy and import-linter need the package in its installed shape, so they get a tree of copies.
lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf $(TREE) && mkdir -p $(TREE)
	cp -Rp mgenvs $(TREE)/ && cp -Rp wrappers baselines leaderboards cli $(TREE)/mgenvs/
	cp -Rp benchmarks examples scripts pyproject.toml $(TREE)/
	cd $(TREE) && ../../$(BIN)/mypy --cache-dir ../../.mypy_cache mgenvs benchmarks examples scripts
	cd $(TREE) && ../../$(BIN)/lint-imports --no-cache --no-logo

install: $(INSTALLED)

$(FOR_DEMO): EXTRAS := train
$(INSTALLED): EXTRAS := train,cluster,wandb,dev
$(FOR_DEMO) $(INSTALLED): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"mgenvs needs Python 3.11 or later. Try: make PYTHON=python3.12 $(MAKECMDGOALS)")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -c constraints.txt -e ".[$(EXTRAS)]"
	touch $(FOR_DEMO) $@
