PYTHON ?= python3
BIN := .venv/bin

.PHONY: reports lowest test lint benchmark schema environment

reports: environment
	$(BIN)/trialrisk run config/config.yaml

test: environment
	$(BIN)/pytest -n auto --dist loadfile

lint: environment
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The lowest versions that pyproject.toml allows, on a study and on each reader.
lowest: environment
	rm -rf .venv/lowest
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv venv --quiet --python $(BIN)/python .venv/lowest
	$(BIN)/uv pip install --quiet --python .venv/lowest --resolution lowest-direct --editable .
	$(BIN)/uv pip install --quiet --python .venv/lowest pytest openpyxl
	TRIALRISK_THOROUGH=1 .venv/lowest/bin/pytest -q tests/intake/test_containers.py tests/pipeline/test_workflow.py -k "(not damaged and containers) or plain_snakemake or own_options"

benchmark: environment
	$(BIN)/python benchmarks/run.py
	$(BIN)/python benchmarks/mixed.py
	$(BIN)/python benchmarks/verdicts.py wait

schema: environment
	$(BIN)/python -c "import json; from trialrisk.plan.model import Plan; print(json.dumps(Plan.model_json_schema(), indent=1))" > workflow/plan.schema.json

environment: .venv/.installed

.venv/.installed: requirements.lock pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-deps -r requirements.lock
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation --editable .
	touch $@
