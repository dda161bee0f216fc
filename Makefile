PYTHON ?= python3
PORT ?= 8000
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: demo install test lint openapi benchmark clean

demo: .venv/installed
	@exec $(BIN)/varserve serve --demo --data-dir .demo --port $(PORT)

install: .venv/installed

test: .venv/installed-dev
	$(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

openapi: .venv/installed
	$(BIN)/python -m service.app > docs/openapi.json

benchmark: .venv/installed
	@$(PIP) --editable '.[benchmarks]'
	$(BIN)/python -m benchmarks.speed

clean:
	rm -rf .venv .demo

.venv/created:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"varserve needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	@touch $@

.venv/installed: .venv/created pyproject.toml constraints.txt
	@echo "Installing varserve into .venv (a minute or two, the first time)"
	@$(PIP) --editable .
	@touch $@

.venv/installed-dev: .venv/created pyproject.toml constraints.txt
	@echo "Installing varserve and its test tools into .venv"
	@$(PIP) --editable '.[dev]'
	@touch $@ .venv/installed
