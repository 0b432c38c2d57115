# Each target makes its own environment in .venv, from the versions in constraints.txt.
PYTHON ?= python3
BIN := .venv/bin
LOWEST := build/lowest
TESTS ?= -n 2 --dist loadgroup

.PHONY: demo test test-lowest lint docs

demo: .venv/ready
	$(BIN)/tedma demo

# Two workers fill two cores, so more threads in each would only wait for one another.
test: .venv/dev-ready
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadgroup

# The tests on the lowest versions that pyproject.toml allows, in build/lowest. The tools for testing stay current.
test-lowest: .venv/dev-ready
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct -r pyproject.toml
	$(BIN)/uv pip freeze --quiet --python $(LOWEST) > $(LOWEST)/lowest.txt
	$(BIN)/uv pip install --quiet --python $(LOWEST) -c $(LOWEST)/lowest.txt -e '.[dev,privacy]' pip
	$(LOWEST)/bin/pytest $(TESTS)

lint: .venv/dev-ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual as a static site: open build/site/index.html. A link to no page or no heading fails the build.
docs: .venv/dev-ready
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs/site --doctree-dir build/doctrees . build/site

.venv/ready: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Needs Python 3.11+: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -c constraints.txt -e .
	@touch $@

.venv/dev-ready: .venv/ready
	$(BIN)/pip install --quiet -c constraints.txt -e '.[dev,privacy,simulation]'
	@touch $@
