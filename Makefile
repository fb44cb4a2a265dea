# Each target installs what it lacks. PYTHON=... chooses the interpreter of the environment.
BIN := .venv/bin
# Three workers fill two cores, since the pipeline's tests wait much. In the folders' order those
# come early, and the workers end together.
WORKERS := -n 3 --dist loadfile --no-loadscope-reorder

.PHONY: run test test-extended test-newer test-lowest lint docs setup python programs browser newer

run: setup
	$(BIN)/swe run hbn --protocol fast -o results/hbn

test: setup browser
	$(BIN)/python -m pytest $(WORKERS)

# The slowest tests, and those that start their own SLURM, PostgreSQL, RabbitMQ and sshd on
# loopback: see docs/howto/cluster.md.
test-extended: setup
	$(BIN)/python -m pytest -m extended $(TESTS)

# The tests that tell Quantum ESPRESSO 7.5 and Wannier90 4 from Debian's older pair.
test-newer: TESTS = -m both_pairs tests/pipeline tests/projection
test-newer: setup newer
	sh scripts/with-newer-programs.sh $(BIN)/python -m pytest $(TESTS)

# The tests with each dependency at its lower bound. Use Python 3.11: old releases lack later wheels.
LOWEST := .venv-lowest
test-lowest: setup
	$(BIN)/python -m venv --clear $(LOWEST)
	$(BIN)/python scripts/lowest_versions.py >$(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/constraints.txt --editable '.[dev]'
	$(LOWEST)/bin/python -m pytest $(WORKERS)

lint: python
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# The manual, in build/docs. A warning, such as a broken link, is an error.
docs: python
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --keep-going docs build/docs

setup: programs python

python:
	@sh scripts/install-python.sh

programs:
	@sh scripts/install-system.sh

# After the programs, for apt does one thing at a time.
browser: programs
	@sh scripts/install-browser.sh

# micromamba installs that pair into .programs (0.9 GB).
newer:
	@sh scripts/with-newer-programs.sh true
