PYTHON ?= python3
BIN := .venv/bin
ARCH := $(shell uname -m)
CPP := $(shell find kernels/common kernels/cpu -name '*.h' -o -name '*.cpp')
CUDA := $(shell find kernels/cuda tests/emulator tests/null_device -name '*.h' -o -name '*.cu' -o -name '*.cpp')

.PHONY: demo quick test gpu-check lint tidy docs pictures experiments benchmarks wheel release-check

demo: .venv/core
	@mkdir -p results
	@echo "The pseudoinverse of a 300x200 quaternion matrix of rank 120, by the paper's QHPI19:"
	@$(BIN)/python -c "import gpuquat as gq; gq.save('results/demo.npy', \
		gq.random.normal((300, 120), rng=0) @ gq.random.normal((120, 200), rng=1))"
	$(BIN)/gpuquat pinv results/demo.npy -o results/demo-pinv.npy --method qhpi19

# One thread for each test process: the matrices are small, and the processes fill the cores.
# A core that failed to compile is an error here, and not a slower backend.
quick test: export GPUQUAT_CPU ?= native
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest -q --numprocesses auto --maxprocesses 8

# Even to import these takes seconds.
NOT_QUICK := gpuquat/torch gpuquat/dask tests/test_torch.py tests/test_torch_layers.py tests/test_dask.py \
	docs/tutorials tests/backend/cuda tests/emulator tests/null_device

quick: .venv/group-test
	$(PYTEST) --dist worksteal -m "not (emulator or fallback or heavy or gpu)" \
		$(addprefix --ignore=,$(NOT_QUICK)) $(ARGS)

test: .venv/group-test
	$(PYTEST) --dist loadgroup $(ARGS)

# With the packages that $(PYTHON) has. It installs nothing, and so needs no network.
gpu-check:
	$(PYTHON) tools/gpu_check.py $(ARGS)

lint: .venv/group-lint .venv/group-test
	$(BIN)/ruff check . .ci
	$(BIN)/ruff format --check . .ci
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/hadolint Dockerfile
	$(BIN)/clang-format --dry-run --Werror $(CPP) $(CUDA)

tidy: .venv/group-lint
	$(BIN)/python .ci/tidy.py build/editable

docs: .venv/group-docs
	$(BIN)/python tools/build_site.py
	@echo "Open build/site/index.html"

pictures: .venv/group-experiments
	$(BIN)/python tools/tutorial_pictures.py

experiments: .venv/group-experiments
	$(BIN)/python -m experiments $(ARGS)

# Some machines set these two, which hold OpenBLAS to a slower kernel and so flatter our ratios.
benchmarks: .venv/group-peers
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python -m experiments.benchmarks $(ARGS)

# For Linux on this processor family, from an sdist. With Python 3.12 or later it serves all of those.
wheel:
	rm -rf build/wheel
	$(PYTHON) -m venv build/wheel
	build/wheel/bin/pip install --quiet "pip>=25.1"
	build/wheel/bin/pip install --quiet --group build --group wheel
	@echo "Compiling with zig, which takes minutes."
	export PATH="$(CURDIR)/build/wheel/bin:$$PATH" GQ_TARGET=$(ARCH)-linux-gnu.2.28 && \
	python -m build --no-isolation --outdir build/wheel/plain \
		--config-setting cmake.toolchain-file=zig.cmake >build/wheel/log && \
	auditwheel repair --plat manylinux_2_28_$(ARCH) --wheel-dir dist build/wheel/plain/*.whl

# What is too slow for CI. It needs root, apt and micromamba, and takes about an hour.
release-check: demo
	.ci/release/versions
	.ci/release/platforms
	.ci/release/image

.venv/tools: pyproject.toml
	@echo "Setting up .venv"
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet "pip>=25.1"
	$(BIN)/pip install --quiet --group build
	@touch $@

# The build folder is kept, so that a change to one kernel recompiles only that.
.venv/core: .venv/tools $(CPP) kernels/cpu/CMakeLists.txt
	@echo "Compiling the C++ core. The first time, that takes minutes."
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/pip install --quiet --no-build-isolation --editable . \
		--config-settings build-dir=build/editable
	@$(BIN)/gpuquat doctor | grep ^cpu
	@# pip succeeds without the core. Leaving no stamp then makes the next call compile again.
	@if GPUQUAT_CPU=native $(BIN)/python -c "import gpuquat; gpuquat.eye(1)"; then touch $@; fi

.venv/group-%: .venv/tools | .venv/core
	$(BIN)/pip install --quiet --group $*
	@touch $@
