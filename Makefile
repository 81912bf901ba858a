# Needs only Python 3.11 or later, and make. Every target sets up what it uses.
PYTHON ?= python3
VENV ?= .venv
WORK ?= pmh-work
BIN = $(VENV)/bin
PMH = $(BIN)/pmh

# Values reach the shell through the environment, so a path may hold spaces and quotes.
override IMAGES := $(patsubst ~/%,$(HOME)/%,$(value IMAGES))
override PHOTOS := $(patsubst ~/%,$(HOME)/%,$(value PHOTOS))
export IMAGES WORK COLLECTION PHOTOS

.PHONY: help install demo run extract vocab index hash cluster report test lint bench bench-list model clean
.NOTPARALLEL:

help:
	@echo "make demo                 run on a small generated collection"
	@echo "make run IMAGES=dir       run on your images (also WORK=dir, ARGS='--preset fast')"
	@echo "make extract IMAGES=dir   one stage; then vocab, index, hash, cluster, report"
	@echo "make test                 ruff, mypy, import-linter and pytest"
	@echo "make model                fit the model that judges a match, on public photos"
	@echo "make bench-list           name the benchmarks, with a line on each"
	@echo "make bench-NAME           one of them (COLLECTION=dir or PHOTOS=dir, ARGS=--help)"
	@echo "make bench                every benchmark (COLLECTION=dir with images/ and truth.csv)"

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev,all]'
	touch $@

$(VENV)/.bench: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[bench,dev,all]'
	touch $@

install: $(VENV)/.base

demo: install
	$(PMH) demo pmh-demo

run extract: install
	$(PMH) $@ --work "$$WORK" $(ARGS) -- $${IMAGES:+"$$IMAGES"}

vocab index hash cluster report: install
	$(PMH) $@ --work "$$WORK" $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test: lint
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile $(ARGS)

model: $(VENV)/.dev
	$(BIN)/python -m scripts.model.fit $(ARGS)

ON_COLLECTION = speed accuracy prune search cron peers whole methods containers export
$(ON_COLLECTION:%=bench-%): INPUT = $${COLLECTION:+"$$COLLECTION"}
bench-among bench-million bench-library bench-relations: INPUT = $${PHOTOS:+"$$PHOTOS"}

bench-%: $(VENV)/.bench
	$(BIN)/python -m scripts.bench $* $(INPUT) $(ARGS)

bench-list: install
	$(BIN)/python -m scripts.bench

# All but `among` and `million`, which need very many photos, and `tags`, which needs ExifTool.
bench: $(addprefix bench-,$(ON_COLLECTION) relations sets growth group videos lookalikes library)

clean:
	rm -rf build dist .mypy_cache .pytest_cache .ruff_cache .import_linter_cache
