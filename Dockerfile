# docker build --target cpu -t gpuquat .      or      --target cuda
# Any two images with Python 3.11 will do, if the first has its headers and g++.
ARG BUILD_IMAGE=python:3.11.9-bookworm
ARG BASE_IMAGE=python:3.11.9-slim-bookworm

FROM ${BUILD_IMAGE} AS build
# For a package index of your own. They do not stay in the image's environment.
ARG PIP_INDEX_URL PIP_CERT PIP_DEFAULT_TIMEOUT
WORKDIR /opt/source
COPY docker/requirements-build.txt docker/
COPY pyproject.toml README.md LICENSE ./
COPY gpuquat gpuquat
COPY kernels kernels
RUN python -m venv /opt/tools \
    && /opt/tools/bin/pip install --no-cache-dir --requirement docker/requirements-build.txt \
    && PATH=/opt/tools/bin:$PATH pip wheel --no-deps --no-build-isolation --wheel-dir /opt/wheels .

FROM ${BASE_IMAGE} AS base
ARG PIP_INDEX_URL PIP_CERT PIP_DEFAULT_TIMEOUT
ENV PATH=/opt/venv/bin:$PATH PIP_NO_CACHE_DIR=1 PYTHONUNBUFFERED=1
# The caches must be writable by whichever user runs the container.
ENV GPUQUAT_DATA=/data MPLCONFIGDIR=/tmp/matplotlib CUPY_CACHE_DIR=/tmp/cupy
WORKDIR /app
COPY docker/requirements.txt docker/
RUN python -m venv /opt/venv && pip install --requirement docker/requirements.txt
COPY --from=build /opt/wheels wheels
# This fails unless the wheel holds the compiled core.
RUN pip install --no-deps wheels/*.whl && GPUQUAT_CPU=native gpuquat doctor
COPY experiments experiments
RUN useradd --create-home --uid 1000 gpuquat && install -d -o gpuquat /results
VOLUME /results
CMD ["python", "-m", "experiments", "--out", "/results"]

# CUDA's libraries come as wheels, so the host needs only its driver, 580 or later.
FROM base AS cuda
ARG PIP_INDEX_URL PIP_CERT PIP_DEFAULT_TIMEOUT
ENV NVIDIA_VISIBLE_DEVICES=all NVIDIA_DRIVER_CAPABILITIES=compute,utility
COPY docker/requirements-cuda.txt docker/
RUN pip install --requirement docker/requirements-cuda.txt
USER 1000

FROM base AS cpu
USER 1000
