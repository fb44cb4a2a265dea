# Each target installs what it lacks. PYTHON=... chooses the interpreter of the environment.
BIN := .venv/bin

.PHONY: run test test-extended lint setup

run: setup
	$(BIN)/swe run hbn --protocol fast -o results/hbn

test: setup
	@sh scripts/install-optional.sh chromium "The test of the report in a browser"
	$(BIN)/python -m pytest -n 2 --dist loadfile

# They start their own SLURM, PostgreSQL and RabbitMQ on loopback: see docs/cluster.md.
test-extended: setup
	$(BIN)/python -m pytest -m extended

lint:
	@sh scripts/install-python.sh
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

setup:
	@sh scripts/install-system.sh
	@sh scripts/install-python.sh
