PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Python compiles and keeps the few modules that are used, which shortens the set-up. Where it may
# not keep them, pip must compile them all, or every start of the command would do it again.
COMPILE := $(if $(PYTHONDONTWRITEBYTECODE),,--no-compile)
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check $(COMPILE) \
	--prefer-binary $(PINS:%=--constraint %)

.PHONY: demo test test-lowest interface lint clean

demo: $(VENV)/.installed
	$(BIN)/cmp-pyomo portfolio instances/data/returns.csv \
		--asset-costs instances/data/costs.csv --floor 1.1 --penalty 2

test: $(VENV)/.testable
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --maxprocesses 8 $(ARGS)

# The tests on exactly the lowest versions that setup.cfg allows. They have wheels for Python 3.11.
test-lowest:
	@mkdir -p build
	sed -nE 's/^(.* )?([a-z0-9-]+)>=([0-9.]+)(;.*)?$$/\2==\3/p' setup.cfg >build/lowest.txt
	$(MAKE) test VENV=build/lowest PINS=build/lowest.txt

# Records what is new in the public interface, and writes the two pages that list it.
interface: $(VENV)/.installed
	$(BIN)/python -m tests.interface

# mypy cannot follow setup.cfg's mapping of folders, so it reads a staged copy of the package.
lint: $(VENV)/.lintable
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/staged && mkdir -p build/staged
	cp -R cmp_pyomo build/staged/ && cp -R instances models solvers build/staged/cmp_pyomo/
	rm -rf build/staged/cmp_pyomo/instances/data
	cd build/staged && $(abspath $(BIN))/mypy --config-file ../../pyproject.toml \
		--cache-dir ../../.mypy_cache -p cmp_pyomo

clean:
	rm -rf $(VENV) build dist *.egg-info .mypy_cache .pytest_cache .ruff_cache

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || { \
		echo "Python 3.11 or newer is needed. Install it, or name it: make PYTHON=python3.12" >&2; \
		exit 1; }
	@$(PYTHON) -m venv $(VENV) || { rm -rf $(VENV); \
		echo "Python's venv module is needed. On Debian or Ubuntu: apt install python3-venv" >&2; \
		exit 1; }

$(VENV)/.installed: setup.cfg pyproject.toml | $(BIN)/pip
	$(PIP) --editable .
	@touch $@

# An extra that has no wheel here, or no headers to build on, must not stop the tests.
$(VENV)/.testable: setup.cfg pyproject.toml | $(BIN)/pip
	@echo 'Installing the package, the test tools and the optional solvers into $(VENV)'
	@$(PIP) --editable '.[test,all]' >$(VENV)/all.log 2>&1 && rest=ipopt || { \
		$(PIP) --editable '.[test]' && rest='gurobi scip cpsat dask ipopt'; } || exit 1; \
	for extra in $$rest; do \
		$(PIP) --editable ".[$$extra]" >$(VENV)/$$extra.log 2>&1 || \
		echo "The extra '$$extra' did not install, so its tests are skipped: see $(VENV)/$$extra.log"; \
	done
	@touch $(VENV)/.installed $@

$(VENV)/.lintable: $(VENV)/.installed
	$(PIP) --editable '.[lint]'
	@touch $@
