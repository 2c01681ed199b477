"""gpuquat beside its peers, on the CPU: ``python -m experiments.benchmarks``."""
