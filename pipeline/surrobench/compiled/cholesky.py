"""Cholesky factor and inverse of a small matrix, in tiles of four rows by eight columns.

Matrices are `padded_zeros(size, size)` with `size` rounded up to whole lanes. Of a symmetric or
upper triangular one, only the tiles on and right of the diagonal are read or written.
"""

import math

from surrobench.arrays import Floats
from surrobench.compiled.jit import helper, inlined
from surrobench.compiled.lanes import WIDTH, Lanes, load, scalar, splat, store, total

ROWS = 4
Tile = tuple[Lanes, Lanes, Lanes, Lanes]


@inlined
def tile_start(row: int) -> int:
    """The first column of the tile that holds this row's diagonal element."""
    return row & -WIDTH


@inlined
def _products(a: Floats, b: Floats, i: int, j: int, first: int, end: int) -> Tile:
    """The tile at (i, j) of aᵀb, summed over the rows from `first` to `end`."""
    r0 = r1 = r2 = r3 = splat(0.0)
    for k in range(first, end):
        row = load(b, (k, j))
        r0 += scalar(a, (k, i)) * row
        r1 += scalar(a, (k, i + 1)) * row
        r2 += scalar(a, (k, i + 2)) * row
        r3 += scalar(a, (k, i + 3)) * row
    return r0, r1, r2, r3


@inlined
def _store_tile(a: Floats, i: int, j: int, tile: Tile) -> None:
    store(a, (i, j), tile[0])
    store(a, (i + 1, j), tile[1])
    store(a, (i + 2, j), tile[2])
    store(a, (i + 3, j), tile[3])


@inlined
def _remainder(u: Floats, b: Floats, i: int, j: int, first: int) -> Tile:
    """The tile at (i, j) of b, less what the finished rows above it explain."""
    r0, r1, r2, r3 = _products(u, b, i, j, first, i)
    return (
        load(b, (i, j)) - r0,
        load(b, (i + 1, j)) - r1,
        load(b, (i + 2, j)) - r2,
        load(b, (i + 3, j)) - r3,
    )


@inlined
def _factor_corner(u: Floats, i: int) -> tuple[float, ...]:
    """Cholesky of the 4 × 4 block at (i, i), row by row, with reciprocals on the diagonal."""
    d0 = 1 / math.sqrt(u[i, i])
    u01, u02, u03 = u[i, i + 1] * d0, u[i, i + 2] * d0, u[i, i + 3] * d0
    d1 = 1 / math.sqrt(u[i + 1, i + 1] - u01 * u01)
    u12, u13 = (u[i + 1, i + 2] - u01 * u02) * d1, (u[i + 1, i + 3] - u01 * u03) * d1
    d2 = 1 / math.sqrt(u[i + 2, i + 2] - u02 * u02 - u12 * u12)
    u23 = (u[i + 2, i + 3] - u02 * u03 - u12 * u13) * d2
    d3 = 1 / math.sqrt(u[i + 3, i + 3] - u03 * u03 - u13 * u13 - u23 * u23)
    return d0, u01, u02, u03, d1, u12, u13, d2, u23, d3


@inlined
def _substitute(corner: tuple[float, ...], tile: Tile) -> Tile:
    d0, u01, u02, u03, d1, u12, u13, d2, u23, d3 = corner
    r0 = tile[0] * d0
    r1 = (tile[1] - u01 * r0) * d1
    r2 = (tile[2] - u02 * r0 - u12 * r1) * d2
    r3 = (tile[3] - u03 * r0 - u13 * r1 - u23 * r2) * d3
    return r0, r1, r2, r3


@inlined
def _set_identity_row(a: Floats, i: int, end: int) -> None:
    for j in range(0, end, WIDTH):
        store(a, (i, j), splat(0.0))
    a[i, i] = 1.0


@helper
def factorize(u: Floats, v: Floats, n: int) -> bool:
    """Replace the n × n matrix K in `u` by U, where K = UᵀU, and set `v` to U⁻ᵀ.

    False if K is not positive definite. Its columns beyond n must be zero.
    """
    size = u.shape[1]
    for i in range(n, (n + ROWS - 1) & -ROWS):
        _set_identity_row(u, i, size)
    for i in range(0, n, ROWS):
        for j in range(tile_start(i), size, WIDTH):
            _store_tile(u, i, j, _remainder(u, u, i, j, 0))
        corner = _factor_corner(u, i)
        if not 0.0 < corner[9] < math.inf:
            return False
        for j in range(tile_start(i), size, WIDTH):
            _store_tile(u, i, j, _substitute(corner, _remainder(u, u, i, j, i)))
        for row in range(i, i + ROWS):
            _set_identity_row(v, row, i + 1)
        for j in range(0, i + 1, WIDTH):
            _store_tile(v, i, j, _substitute(corner, _remainder(u, v, i, j, j)))
    return True


@helper
def invert(v: Floats, n: int, inverse: Floats) -> None:
    """K⁻¹ = VᵀV, from the `v` of `factorize`."""
    for j in range(0, n, WIDTH):
        for i in range(0, min(j + WIDTH, n), ROWS):
            _store_tile(inverse, i, j, _products(v, v, i, j, j, n))


@helper
def multiply(v: Floats, n: int, vector: Floats, result: Floats) -> None:
    """V · vector."""
    for i in range(n):
        row_sum = splat(0.0)
        for j in range(0, i + 1, WIDTH):
            row_sum += load(v, (i, j)) * load(vector, j)
        result[i] = total(row_sum)


@helper
def multiply_transposed(v: Floats, n: int, vector: Floats, result: Floats) -> None:
    """Vᵀ · vector."""
    for j in range(0, n, WIDTH):
        column_sums = splat(0.0)
        for i in range(j, n):
            column_sums += scalar(vector, i) * load(v, (i, j))
        store(result, j, column_sums)


@helper
def half_log_determinant(v: Floats, n: int) -> float:
    """ln det K / 2."""
    result = 0.0
    for i in range(n):
        result -= math.log(v[i, i])
    return result
