PYTHON ?= python3
VENV ?= .venv
ifeq ($(OS),Windows_NT)
BIN := $(VENV)/Scripts
else
BIN := $(VENV)/bin
endif
FISHIDX := $(BIN)/fishidx

CALIBRATIONS := $(addprefix configs/,calibration.yaml calibration_lengths.yaml)
STUDIES := $(addprefix configs/,calibration_planning.yaml calibration_study.yaml demo_coverage.yaml operating_model.yaml)
INDICES := $(filter-out $(CALIBRATIONS) $(STUDIES),$(sort $(wildcard configs/*.yaml)))

.PHONY: demo examples test truth test-oldest bench coverage audit-rates samples

demo: $(VENV)/installed
	$(FISHIDX) standardize configs/demo.yaml
	$(FISHIDX) report configs/demo.yaml

examples: $(VENV)/installed
	$(FISHIDX) calibrate $(CALIBRATIONS)
	$(FISHIDX) select-species configs/red_snapper.yaml
	$(FISHIDX) standardize $(INDICES)
	$(FISHIDX) simulate $(STUDIES)
	$(FISHIDX) report $(CALIBRATIONS) $(INDICES) $(STUDIES)

test: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest -q -n auto

# Every run of the truth suite, on three populations each. `test` has a sample of them.
truth: export FISHIDX_TRUTH = 1
truth: $(VENV)/installed-dev
	$(BIN)/pytest -q -n auto --dist worksteal tests/truth

# The tests on the oldest versions that pyproject.toml allows.
test-oldest:
	$(PYTHON) -m venv .venv-oldest
	$(PYTHON) .ci/oldest.py > .venv-oldest/constraints.txt
	$(subst $(VENV),.venv-oldest,$(BIN))/python -m pip install -q -c .venv-oldest/constraints.txt -e ".[dev]"
	$(subst $(VENV),.venv-oldest,$(BIN))/pytest -q -n auto

# Side by side with R, where Rscript and the peer script are found.
PEER ?= $(if $(shell command -v Rscript),$(wildcard ../shared/bench/peer.R))
bench: $(VENV)/installed
	$(BIN)/python benchmarks/speed.py $(addprefix --peer ,$(PEER)) $(BENCH)

coverage: $(VENV)/installed
	$(BIN)/python benchmarks/interval_coverage.py
	$(BIN)/python benchmarks/robust_errors.py 200
	$(BIN)/python benchmarks/assumption_checks.py
	$(BIN)/python benchmarks/thin_years.py
	$(BIN)/python benchmarks/choice_of_model.py
	$(BIN)/python benchmarks/pooling.py
	$(BIN)/python benchmarks/length_curves.py
	$(BIN)/python benchmarks/separation.py
	$(BIN)/python benchmarks/switching_fleet.py
	$(BIN)/python benchmarks/known_shelf.py smooths 100
	$(BIN)/python benchmarks/known_shelf.py fields 30

# Both errors of the audit. SURVEYS is a folder of real surveys; docs/audit.md says which.
audit-rates: $(VENV)/installed
	$(BIN)/python benchmarks/audit_rates.py $(addprefix --surveys ,$(SURVEYS))

samples: $(VENV)/installed
	$(BIN)/python -m fishidx.examples sample_data

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/installed-dev: $(VENV)/installed
	$(BIN)/python -m pip install -q -e ".[dev]"
	touch $@
