PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: demo test lint clean

demo: $(VENV)/.installed
	$(BIN)/cmp-pyomo portfolio instances/data/returns.csv \
		--asset-costs instances/data/costs.csv --floor 1.1 --penalty 2

test: $(VENV)/.testable
	$(BIN)/python -m pytest -n auto $(ARGS)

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

$(VENV)/.testable: $(VENV)/.installed
	$(PIP) --editable '.[test]'
	@for extra in gurobi scip dask ipopt; do \
		$(PIP) --editable ".[$$extra]" >$(VENV)/$$extra.log 2>&1 || \
		echo "The extra '$$extra' did not install, so its tests are skipped: see $(VENV)/$$extra.log"; \
	done
	@touch $@

$(VENV)/.lintable: $(VENV)/.installed
	$(PIP) --editable '.[lint]'
	@touch $@
