PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin
COMPILE := $(BIN)/uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate pyproject.toml

BENCHES ?= acquisition holdup_speed many_models latency replay_against_gtc replay_scaling monte_carlo web_clients archive disk_writes memory

.PHONY: demo test lint bench honesty soak floors lock clean

demo: .venv/.demo
	$(BIN)/rigfuse demo $(ARGS)

# The tests mostly wait on sockets and timers, so more workers than cores pays.
test: .venv/.dev
	@bash tests/get-servers.sh
	$(BIN)/pytest -n 3 --dist worksteal $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/basedpyright

bench: .venv/.dev
	@bash tests/get-servers.sh collectd:collectd-core
	@for name in $(BENCHES); do echo $$name; $(BIN)/python benchmarks/$$name.py $(ARGS) || exit; done

honesty: .venv/.dev
	$(BIN)/python benchmarks/honesty.py $(ARGS)

soak: .venv/.dev
	@bash tests/get-servers.sh
	$(BIN)/python benchmarks/soak.py
	$(BIN)/python benchmarks/backlog.py

floors: .venv/.dev
	@bash tests/get-servers.sh
	bash tests/floors.sh

lock: .venv/.dev
	$(COMPILE) --all-extras -o requirements-dev.txt
	$(COMPILE) --extra demo -c requirements-dev.txt -o requirements.txt

clean:
	rm -rf .venv .servers build dist *.egg-info

$(BIN)/pip:
	$(PYTHON) -m venv .venv

# uv takes a sixth of pip's time, but reads none of pip's settings. So it is given pip's index, and pip does it
# where there is a proxy or no index, or where uv fails. Neither compiles the modules: the demo imports few.
.venv/.demo: requirements.txt pyproject.toml | $(BIN)/pip
	@echo "Installing requirements.txt into .venv"
	@settings=$$($(BIN)/pip config list); \
	index=$$(echo "$$settings" | sed -n "s/^[^=]*\.index-url='\(.*\)'$$/\1/p" | head -1); \
	{ ! echo "$$settings" | grep -qE '\.(no-index|proxy)=' \
	    && { [ -z "$$index" ] || export UV_DEFAULT_INDEX="$$index"; } \
	    && $(BIN)/pip install --quiet --only-binary uv -c requirements-dev.txt uv \
	    && $(BIN)/uv pip install --quiet --python .venv -r requirements.txt -e .; } \
	    || $(BIN)/pip install --quiet --no-compile -r requirements.txt -e .
	@touch $@

.venv/.dev: requirements-dev.txt pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -r requirements-dev.txt -e .
	@touch $@ .venv/.demo
