# Needs only python3. Every target builds the environment that it runs in.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
ENV := $(VENV)/.installed

.PHONY: help install demo style types lint pytest test bench train reference pictures clean
.DELETE_ON_ERROR:

help: ## List the targets
	@grep -hE '^[a-z-]+:.*## ' $(MAKEFILE_LIST) | awk -F':.*## ' '{printf "  %-22s %s\n", $$1, $$2}'

$(ENV): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --upgrade "pip>=25.1"
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(ENV)-dev: $(ENV)
	$(BIN)/python -m pip install --quiet --editable ".[all]" --group dev
	@touch $@

$(ENV)-bench: $(ENV)
	$(BIN)/python -m pip install --quiet --group bench
	@touch $@

$(ENV)-train: $(ENV)
	$(BIN)/python -m pip install --quiet --group train
	@touch $@

install: $(ENV) ## Install the command as .venv/bin/deblur

demo: $(ENV) ## Deblur a sample, and print its SNR and time
	@mkdir -p results
	$(BIN)/deblur restore sample_images/coffee_defocused.jpg --kernel disk:radius=5 \
		--reference sample_images/coffee.png -o results/demo.png --preview results/demo_preview.png
	@echo "The picture is results/demo.png; results/demo_preview.png shows before and after."

style: $(ENV)-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports

types: $(ENV)-dev
	$(BIN)/mypy

lint: style types ## Check style, types and the direction of imports

# Many tests start the command. Where Python writes no bytecode by itself, each start would compile the package anew.
pytest: $(ENV)-dev
	$(BIN)/python -m compileall -q deblur
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -rfEs --numprocesses logical --maxprocesses 4 --dist worksteal

# mypy is slow and uses one core, so it runs beside the tests.
test: style ## Run lint, types and tests
	@$(MAKE) --no-print-directory --jobs 2 types pytest

bench: $(ENV)-bench ## Measure speed and quality beside other tools; ONLY=name... and IMAGES=folder narrow it
	$(BIN)/python -m compileall -q deblur
	$(BIN)/python -m benchmarks $(ONLY) $(if $(filter command line,$(origin IMAGES)),--images "$(IMAGES)") \
		$(if $(filter command line,$(origin RELEASED)),--released "$(RELEASED)")

train: $(ENV)-train ## Rebuild the networks' weights from the sharp pictures in SCENES=folder; takes an hour
	$(if $(SCENES),,$(error give a folder of sharp pictures, as in: make train SCENES=folder))
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m experiments.training "$(SCENES)" $(OPTIONS)

reference: $(ENV) ## Write docs/reference.md and docs/api.md anew
	$(BIN)/python -X utf8 -m docs.generate_reference > docs/reference.md
	$(BIN)/python -X utf8 -m docs.generate_api > docs/api.md

pictures: $(ENV)-dev ## Draw the manual's pictures anew, by running its commands
	$(BIN)/python -m docs.draw_pictures

clean: ## Remove the environment and all results
	rm -rf $(VENV) results dist

include reproduce.mk
