# Each target sets up what it needs. See docs/development.md.

PYTHON ?= python3
# Where ROS 2 comes from: sourced, kilted or jazzy (wheels), or none.
ROS ?= $(if $(ROS_DISTRO),sourced,kilted)
VENV ?= $(if $(filter kilted,$(ROS)),.venv,.venv-$(ROS))

SETUP = $(PYTHON) scripts/environment.py $(VENV) --ros $(ROS)
RUN = $(VENV)/bin/python

export OPENBLAS_NUM_THREADS = 1
# The tests start hundreds of processes, each of which would compile its imports again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: setup demo test lint bench docs

setup:
	@$(SETUP)

# Without ROS, for whatever reason, the demo says so and runs offline.
demo:
	@$(SETUP) || true
	@$(RUN) -m scripts.demo

test:
	@$(SETUP) --extra test
	$(RUN) -m pytest --numprocesses 3 --dist worksteal $(PYTEST_ARGS)

lint:
	@$(SETUP) --extra test
	$(RUN) -m ruff check .
	$(RUN) -m ruff format --check .
	$(RUN) -m mypy
	$(VENV)/bin/lint-imports --no-cache --no-logo

bench:
	@$(SETUP) --extra bench
	$(RUN) -m benchmarks.navigator
	$(RUN) -m benchmarks.node
	$(RUN) -m benchmarks.offline

docs: setup
	$(RUN) -m scripts.parameter_page > docs/parameters.md
