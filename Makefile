# Each target installs what it lacks. PYTHON=... chooses the interpreter of the environment.
BIN := .venv/bin

.PHONY: run test lint setup

run: setup
	$(BIN)/swe run hbn --protocol fast -o results/hbn

test: setup
	$(BIN)/python -m pytest

lint:
	@sh scripts/install-python.sh
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

setup:
	@sh scripts/install-system.sh
	@sh scripts/install-python.sh
