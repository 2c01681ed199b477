"""MATLAB's .mat files, in every version."""
