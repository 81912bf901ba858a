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
ON_COLLECTION = $${COLLECTION:+"$$COLLECTION"}

.PHONY: help install demo run extract vocab index hash cluster report test lint bench model clean
.NOTPARALLEL:

help:
	@echo "make demo                 run on a small generated collection"
	@echo "make run IMAGES=dir       run on your images (also WORK=dir, ARGS='--preset fast')"
	@echo "make extract IMAGES=dir   one stage; then vocab, index, hash, cluster, report"
	@echo "make test                 ruff, mypy, import-linter and pytest"
	@echo "make bench-relations      score the relations given to known pairs (PHOTOS=dir)"
	@echo "make model                fit the model that judges a match, on public photos"
	@echo "make bench-tags           check that no tag that ExifTool writes is lost by pruning"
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
	$(BIN)/python -m pip install --quiet --editable '.[bench,data,video]'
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

BENCHMARKS = speed accuracy prune search cron peers whole methods containers export
.PHONY: $(BENCHMARKS:%=bench-%) bench-among bench-relations bench-sets bench-growth bench-million bench-group bench-videos bench-lookalikes bench-tags

bench: $(BENCHMARKS:%=bench-%) bench-relations bench-sets bench-growth bench-million bench-group bench-videos bench-lookalikes

$(BENCHMARKS:%=bench-%): bench-%: $(VENV)/.bench
	$(BIN)/python -m scripts.bench.$* $(ON_COLLECTION) $(ARGS)

bench-sets bench-growth bench-million bench-group bench-videos bench-lookalikes: bench-%: $(VENV)/.bench
	$(BIN)/python -m scripts.bench.$* $(ARGS)

model: $(VENV)/.dev
	$(BIN)/python -m scripts.model.fit $(ARGS)

bench-among: $(VENV)/.bench
	$(BIN)/python -m scripts.bench.among "$$PHOTOS" $(ARGS)

bench-relations: $(VENV)/.dev
	$(BIN)/python -m scripts.bench.relations $(ARGS) $${PHOTOS:+"$$PHOTOS"}

bench-tags: $(VENV)/.dev
	$(BIN)/python -m scripts.bench.tags $(ARGS)

clean:
	rm -rf build dist .mypy_cache .pytest_cache .ruff_cache .import_linter_cache
