# Every target makes .venv and installs what it needs by itself.
PYTHON ?= python3
BIN := .venv/bin
FOR_DEMO := .venv/installed-train
INSTALLED := .venv/installed
TREE := build/lint
# The tests start many Pythons, and each would else compile the source anew.
unexport PYTHONDONTWRITEBYTECODE
PYTEST := -m pytest -n auto --maxprocesses 4 --dist loadgroup
TEST_IN = NUMBA_CACHE_DIR=$(CURDIR)/build/$1/kernels build/$1/bin/python $(PYTEST) -m "not slow"
WITH_PANDAPOWER := tests/families/islanding/test_network.py tests/physics/test_feeder.py
EVERY_EXTRA := train,cluster,wandb,minari,torchrl,docs,dev

.PHONY: demo docs test test-slow test-versions test-lowest test-newest lint install
.PHONY: benchmarl test-benchmarl test-rllib

demo: $(FOR_DEMO)
	$(BIN)/mgenvs demo --task feeder-lossy-v2 --algo ppo-talk --steps 2000000

# A warning or a dead link fails the build.
docs: $(INSTALLED)
	rm -rf build/site
	$(BIN)/sphinx-build --fail-on-warning --quiet --fresh-env --doctree-dir build/doctrees docs build/site
	@echo "Open build/site/index.html"

test: $(INSTALLED)
	$(BIN)/python $(PYTEST) -m "not slow"

test-slow: $(INSTALLED)
	$(BIN)/python $(PYTEST) -m slow

# The quick tests at the lowest versions that pyproject.toml allows, and at the newest.
test-versions: test-lowest test-newest

test-lowest: fresh-lowest
	$(call TEST_IN,lowest)

# pandapower fails with the newest pandas, so its tests come first, with the one that it allows.
test-newest: fresh-newest
	$(call TEST_IN,newest) $(WITH_PANDAPOWER)
	build/newest/bin/python -m pip install --upgrade pandas
	$(call TEST_IN,newest) $(addprefix --ignore=,$(WITH_PANDAPOWER))

fresh-%:
	$(PYTHON) -m venv --clear build/$*
	$(PYTHON) scripts/version_constraints.py $* > build/$*/constraints.txt
	build/$*/bin/python -m pip install -c build/$*/constraints.txt -e ".[$(EVERY_EXTRA)]"

# BenchMARL and RLlib pin other versions than ours, so each has an environment of its own.
benchmarl: build/benchmarl/installed

build/benchmarl/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(@D)
	grep -v -e ^torchrl -e ^tensordict constraints.txt > $(@D)/constraints.txt
	$(@D)/bin/python -m pip install -c $(@D)/constraints.txt -e ".[benchmarl]" pytest hypothesis
	$(@D)/bin/python -m pip install --no-deps benchmarl==1.5.2
	touch $@

build/rllib/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(@D)
	grep -v ^gymnasium constraints.txt > $(@D)/constraints.txt
	$(@D)/bin/python -m pip install -c $(@D)/constraints.txt -e . "ray[rllib]" torch pytest hypothesis
	touch $@

test-benchmarl: build/benchmarl/installed
	$(<D)/bin/python -m pytest tests/wrappers/test_torch_rl.py tests/wrappers/test_bench_marl.py

test-rllib: build/rllib/installed
	$(<D)/bin/python -m pytest tests/wrappers/test_rllib.py

# mypy and import-linter need the package in its installed shape, so they get a tree of copies.
lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf $(TREE) && mkdir -p $(TREE)
	cp -Rp mgenvs $(TREE)/ && cp -Rp wrappers baselines leaderboards cli $(TREE)/mgenvs/
	cp -Rp benchmarks examples scripts docs/conf.py pyproject.toml $(TREE)/
	cd $(TREE) && ../../$(BIN)/mypy --cache-dir ../../.mypy_cache mgenvs benchmarks examples scripts conf.py
	cd $(TREE) && ../../$(BIN)/lint-imports --no-cache --no-logo

install: $(INSTALLED)

$(FOR_DEMO): EXTRAS := train
$(INSTALLED): EXTRAS := $(EVERY_EXTRA)
$(FOR_DEMO) $(INSTALLED): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 15) and \
		"mgenvs needs Python 3.11 to 3.14. Try: make PYTHON=python3.12 $(MAKECMDGOALS)")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -c constraints.txt -e ".[$(EXTRAS)]"
	touch $(FOR_DEMO) $@
