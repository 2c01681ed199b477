"""The backend on the compiled module, which is built from kernels/cpu."""
