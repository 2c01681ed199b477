"""Figures on gpuquat's internals. Unlike the other experiments, these use private modules."""
