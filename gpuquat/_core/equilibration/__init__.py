"""Scale rows and columns, so that an algorithm does not see their units.

The three methods differ numerically, and each serves where it is best:

- `max_abs` takes one pass on the device. Dense solvers try it first.
- `matching` gives the same result in any units, but takes O(n³) on the host. It is their fallback.
- `sinkhorn` needs only products with the moduli, and serves the sparse solvers.

`balancing` scales rows and columns inversely, which keeps the eigenvalues.
"""
