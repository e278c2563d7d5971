"""Building blocks of the compiled engine: Numba set-up, vector arithmetic, Cholesky."""
