# docker build --target cpu -t gpuquat .      or      --target cuda
FROM python:3.11.9-slim-bookworm AS base
ENV PATH=/opt/venv/bin:$PATH PIP_NO_CACHE_DIR=1 PYTHONUNBUFFERED=1
# The caches must be writable by whichever user runs the container.
ENV GPUQUAT_DATA=/data MPLCONFIGDIR=/tmp/matplotlib CUPY_CACHE_DIR=/tmp/cupy
WORKDIR /app
COPY docker/requirements.txt docker/
RUN python -m venv /opt/venv && pip install --requirement docker/requirements.txt
COPY pyproject.toml README.md LICENSE ./
COPY gpuquat gpuquat
COPY kernels kernels
RUN pip install --no-deps --no-build-isolation . && rm -r gpuquat kernels
COPY experiments experiments
RUN useradd --create-home --uid 1000 gpuquat && install -d -o gpuquat /results
VOLUME /results
CMD ["python", "-m", "experiments", "--out", "/results"]

# CUDA's libraries come as wheels, so the host needs only its driver, 580 or later.
FROM base AS cuda
ENV NVIDIA_VISIBLE_DEVICES=all NVIDIA_DRIVER_CAPABILITIES=compute,utility
COPY docker/requirements-cuda.txt docker/
RUN pip install --requirement docker/requirements-cuda.txt
USER 1000

FROM base AS cpu
USER 1000
