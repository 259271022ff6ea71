# Each target first installs what it needs into .venv. Only Python >= 3.11 and make are assumed.

K ?= 8
N ?= 32
VENV ?= .venv

RECENT = -c 'import sys; sys.exit(sys.version_info < (3, 11))'
PYTHON ?= $(shell for name in python3 python python3.14 python3.13 python3.12 python3.11; do \
	$$name $(RECENT) 2>/dev/null && echo $$name && break; done)
RUN = $(VENV)/bin/python
# An editable install points at one checkout, so a moved or copied one installs again.
INSTALLED := $(VENV)/.installed-$(firstword $(shell pwd | cksum))
WITH_MPI := $(VENV)-mpi/$(notdir $(INSTALLED))
# Test processes share the cores, so their threads do not spin, and they keep freed memory.
THRIFTY = OMP_WAIT_POLICY=passive OPENBLAS_NUM_THREADS=1 \
	MALLOC_TRIM_THRESHOLD_=1000000000 MALLOC_MMAP_THRESHOLD_=33554432

.PHONY: help demo test test-generic test-mpi lint format docs frames bench sweep convergence figures check-install clean
.PRECIOUS: $(INSTALLED)-%
.NOTPARALLEL:

help: ## list these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "make %-15s%s\n", $$1, $$2}' Makefile

demo: $(INSTALLED) ## solve Monge-Ampere and print the error (N=32)
	$(RUN) -m hessframe example monge-ampere --n $(N)

test: $(INSTALLED)-test ## run the tests (ARGS= goes to pytest)
	$(THRIFTY) $(RUN) -m pytest --numprocesses 2 --dist worksteal $(ARGS)

test-generic: $(INSTALLED)-test ## run the tests of accuracy with kernels for a generic processor
	NUMBA_CPU_NAME=generic NUMBA_CACHE_DIR=$(VENV)/generic-kernels $(THRIFTY) \
		$(RUN) -m pytest --numprocesses 2 --dist worksteal tests/accuracy $(ARGS)

test-mpi: $(WITH_MPI) ## run the tests on MPI ranks, with Debian's PETSc, which it installs
	$(VENV)-mpi/bin/python -m pytest tests/ranks/test_*.py $(ARGS)

lint: $(INSTALLED)-lint ## check all code with ruff, and the source with mypy
	$(RUN) -m ruff check .
	$(RUN) -m mypy

format: $(INSTALLED)-lint ## format all code with ruff
	$(RUN) -m ruff format .

docs: $(INSTALLED)-docs ## build the manual as a site in site/, and fail on any warning
	$(RUN) -m mkdocs build --strict

frames: $(INSTALLED) ## build the frame tables data/frames/k<K>.zarr (K=8)
	$(RUN) -m hessframe_precompute build --max-width $(K) --output data/frames/k$(K).zarr

bench: $(INSTALLED)-bench $(WITH_MPI) ## measure speed and memory, against agd, Sinkhorn and Qhull too
	$(RUN) -m benchmarks $(ARGS)

sweep: $(INSTALLED) ## solve random problems with exact solutions, then some with corners at every n
	$(RUN) -m benchmarks.sweep $(ARGS)
	$(if $(ARGS),,$(RUN) -m benchmarks.corners)

convergence: $(INSTALLED)-plot ## run the convergence studies and draw their plots
	$(MAKE) frames K=11
	$(RUN) -m benchmarks.convergence --tables data/frames/k11.zarr $(ARGS)

figures: $(INSTALLED)-test ## draw the manual's pictures
	$(RUN) -m benchmarks.figures $(ARGS)

check-install: $(INSTALLED)-release ## install a wheel, an sdist and a git URL, and try each
	$(RUN) .ci/check_install.py $(ARGS)

clean: ## remove .venv, the builds and the caches
	rm -rf .venv .venv-mpi build dist site .mypy_cache .pytest_cache .ruff_cache
	find . -name __pycache__ -type d -prune -exec rm -rf {} +

$(VENV)/.created:
	@$(or $(PYTHON),false) $(RECENT) || \
		{ echo "hessframe needs Python 3.11 or newer: make PYTHON=/path/to/python" >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)
	@touch $@

$(INSTALLED): pyproject.toml | $(VENV)/.created
	$(RUN) -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(WITH_MPI): pyproject.toml .ci/mpi-environment
	.ci/mpi-environment $(VENV)-mpi
	@touch $@

$(INSTALLED)-%: pyproject.toml | $(VENV)/.created
	$(RUN) -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	@touch $@ $(INSTALLED)
