"""The backend on CuPy, with the kernels of kernels/cuda."""
