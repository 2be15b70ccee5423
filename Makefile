PYTHON ?= python3
CHARTMUSEUM ?= http://chartmuseum.nonrtric:8080
BIN := .venv/bin

.PHONY: install demo test test-lowest lint bench fleet control soak real-du fuzz reference package clean

install: .venv/installed

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

demo: install
	$(BIN)/ddrf demo

# Tests start hundreds of processes, and each would compile the source again where Python may not write bytecode.
test: install
	$(BIN)/python -m compileall -q policies profiling simulator rapp
	$(BIN)/pytest --numprocesses 3 --dist worksteal

# Each direct dependency at the lowest version that pyproject.toml allows.
test-lowest:
	$(PYTHON) -m venv --clear .venv-lowest
	.venv-lowest/bin/python -m pip install --quiet uv
	.venv-lowest/bin/uv pip install --quiet --python .venv-lowest --resolution lowest-direct --editable ".[dev]"
	PATH="$(abspath $(BIN)):$$PATH" .venv-lowest/bin/pytest --numprocesses 3 --dist worksteal

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: install
	$(BIN)/python -m benchmarks

fleet: install
	$(BIN)/python -m benchmarks fleet

control: install
	$(BIN)/python -m benchmarks control fairness shared verdict pools unseen lies

soak: install
	$(BIN)/python -m tests.faults 0 10000
	$(BIN)/python -m tests.faults servers 0 1000

real-du: install
	@test -x "$(ODU)" || { echo "give the path of OCUDU's odu binary: make real-du ODU=PATH"; exit 2; }
	ODU="$(ODU)" $(BIN)/pytest -v -rsP tests/rapp/agent/test_scenarios.py tests/rapp/agent/test_one_core.py

fuzz: install
	$(BIN)/python -m tests.fuzz 120

reference: install
	$(BIN)/python -m tests.surface.reference

package:
	test -d .venv || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip wheel --quiet --no-deps --wheel-dir dist .
	$(BIN)/python deploy/package.py dist "$(CHARTMUSEUM)" $(VALUES)

clean:
	rm -rf .venv .venv-lowest dist .hypothesis .*_cache
