# Every target sets up what it needs, in .venv. PYTHON is any Python from 3.10 to 3.13.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

# Stubs need a protobuf runtime as new as their generator, so the generator is old, and lives apart.
GENERATOR := grpcio-tools==1.68.1 mypy-protobuf==3.6.0
PROTOC = PATH="$(abspath build/generator/bin):$$PATH" build/generator/bin/python -m grpc_tools.protoc -Iproto \
	--python_out=$(1) --mypy_out=quiet:$(1) --grpc_python_out=$(1) proto/r2service/v1/optimizer.proto

.PHONY: demo test test-quick docs lint stubs check-stubs check-install bench-tools test-oldest test-newest image

demo: $(VENV)/.base
	$(BIN)/r2service demo

test: $(VENV)/.test
	$(BIN)/pytest -n 2 --dist worksteal

test-quick: $(VENV)/.test
	$(BIN)/pytest -n 2 --dist worksteal tests/sessions tests/spec tests/tables tests/problems -k 'not postgres and not sqlite and not auto and not crashes and not stateful'

# The pages link to files all over the repository, so the site is built from a copy with the same layout.
docs: $(VENV)/.docs
	rm -rf build/pages && mkdir -p build/pages
	git ls-files -z --cached --others --exclude-standard | grep -zvE '^(tests|r2service)/' | xargs -0 cp --parents -t build/pages
	NO_MKDOCS_2_WARNING=1 PATH="$(abspath $(BIN)):$$PATH" $(BIN)/mkdocs build --strict

lint: $(VENV)/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/buf lint proto

stubs: build/generator/.ready
	$(call PROTOC,.)

check-stubs: build/generator/.ready
	rm -rf build/stubs && mkdir build/stubs
	$(call PROTOC,build/stubs)
	diff -r -x __init__.py -x __pycache__ build/stubs/r2service/v1 r2service/v1

check-install:
	PYTHON=$(PYTHON) .ci/check-install

bench-tools: $(VENV)/.bench

# The suite on the lowest versions that pyproject.toml declares, and on the newest, each with its own PYTHON.
test-oldest test-newest: test-%: $(VENV)/.base
	$(INSTALL) uv
	$(BIN)/uv venv --quiet --clear --python $(PYTHON) build/$*
	$(BIN)/uv pip install --quiet --compile-bytecode --python build/$* $(if $(filter oldest,$*),--constraint .ci/oldest.txt) -e '.[test]'
	build/$*/bin/pytest -n 2 --dist worksteal

image:
	deploy/check-image

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e .
	touch $@

$(VENV)/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e '.[$*]'
	touch $@

build/generator/.ready:
	$(PYTHON) -m venv build/generator
	build/generator/bin/python -m pip install --quiet $(GENERATOR)
	touch $@
