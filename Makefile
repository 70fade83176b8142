# Each target installs what it needs into .venv, at the versions in constraints.txt.

VENV ?= .venv
PYTHON ?= $(shell for python in python3.11 python3 python3.12 python3.13; do \
	$$python -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null \
	&& echo $$python && break; done)
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile \
	--constraint constraints.txt --editable
# pip would compile on one core, and the libraries' own tests too. Some ship files that cannot compile.
COMPILE := $(BIN)/python -m compileall -qq -j 0 -x 'site-packages/.*/tests/' $(VENV)/lib || true

.PHONY: demo test lint check-install java clean

demo: java
	$(BIN)/claimwatch demo

test: $(VENV)/dev.installed java
	$(BIN)/pytest $(ARGS)

lint: $(VENV)/dev.installed
	$(BIN)/ruff check . .ci
	$(BIN)/ruff format --check . .ci
	$(BIN)/mypy
	$(BIN)/lint-imports

check-install: $(VENV)/dev.installed $(VENV)/java.installed
	$(BIN)/python .ci/check_install.py

java: $(VENV)/base.installed
	@$(BIN)/python -c 'from claimwatch.runtime.java import java_home; java_home()' 2>/dev/null \
		|| $(MAKE) --no-print-directory --always-make --old-file=$< $(VENV)/java.installed

clean:
	rm -rf $(VENV) build dist .hypothesis .import_linter_cache .mypy_cache .pytest_cache .ruff_cache

$(VENV)/base.installed: pyproject.toml constraints.txt
	@test -n "$(PYTHON)" || { echo "claimwatch needs Python 3.11 or later: set PYTHON." >&2; exit 1; }
	@echo "Installing into $(VENV). The first time takes a few minutes."
	@test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(INSTALL) .
	@$(COMPILE)
	@touch $@

$(VENV)/dev.installed $(VENV)/java.installed: $(VENV)/%.installed: $(VENV)/base.installed
	$(INSTALL) '.[$*]'
	@$(COMPILE)
	@touch $@
