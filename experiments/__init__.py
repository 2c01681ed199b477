"""The paper's tables and figures, recomputed on gpuquat's public API: ``python -m experiments``."""
