"""Compiled loops for shapes that BLAS or NumPy handle slowly."""

from __future__ import annotations

import numpy as np
from numba import njit

_compiled = njit(cache=True, nogil=True, fastmath={"contract", "reassoc"})
_CHUNK = 2048


@_compiled
def _few_rows_gram(rows: np.ndarray) -> np.ndarray:
    count, length = rows.shape
    last, sums = count - 1, np.zeros((count + 3, count + 3))
    for low in range(0, length, _CHUNK):
        high = min(low + _CHUNK, length)
        for i in range(0, count, 4):  # four rows against two, so that each load feeds several sums
            a, b = rows[i, low:high], rows[min(i + 1, last), low:high]
            c, d = rows[min(i + 2, last), low:high], rows[min(i + 3, last), low:high]
            for j in range(0, min(i + 4, count), 2):
                x, y = rows[j, low:high], rows[min(j + 1, last), low:high]
                ax = bx = cx = dx = ay = by = cy = dy = 0.0
                for k in range(high - low):
                    ax, bx, cx, dx = ax + a[k] * x[k], bx + b[k] * x[k], cx + c[k] * x[k], dx + d[k] * x[k]
                    ay, by, cy, dy = ay + a[k] * y[k], by + b[k] * y[k], cy + c[k] * y[k], dy + d[k] * y[k]
                for row, (with_x, with_y) in enumerate(((ax, ay), (bx, by), (cx, cy), (dx, dy))):
                    sums[i + row, j] += with_x
                    sums[i + row, j + 1] += with_y
    gram = np.empty((count, count))
    for i in range(count):
        for j in range(i + 1):
            gram[i, j] = gram[j, i] = sums[i, j]
    return gram


def gram(rows: np.ndarray) -> np.ndarray:
    """rows @ rows.T. For a few long rows, BLAS spends longer packing them than multiplying."""
    return _few_rows_gram(rows) if len(rows) <= 80 else rows @ rows.T


@_compiled
def add_symmetric_product(total: np.ndarray, factor: float, vector: np.ndarray, core: np.ndarray, legs: int) -> None:
    """total = factor total + (``vector`` on one leg and ``core`` on the others, summed over that leg).

    ``total`` has ``legs`` legs and ``core`` one fewer; both come flattened to rows along their last leg.
    """
    rank, flat = len(vector), core.ravel()
    for row in range(len(total)):
        line, value = total[row], flat[row]
        for i in range(rank):
            line[i] = factor * line[i] + value * vector[i]
        stride = 1
        for _ in range(legs - 1):
            above, below = divmod(row, stride)
            value, other = vector[above % rank], core[above // rank * stride + below]
            for i in range(rank):
                line[i] += value * other[i]
            stride *= rank


@_compiled
def sparse_matmul(starts: np.ndarray, columns: np.ndarray, values: np.ndarray, batch: np.ndarray) -> np.ndarray:
    """A CSR matrix times each matrix of a batch."""
    width = batch.shape[2]
    out = np.empty((len(batch), len(starts) - 1, width), batch.dtype)
    for b in range(len(batch)):
        for row in range(len(starts) - 1):
            for i in range(width):
                out[b, row, i] = 0.0
            for entry in range(starts[row], starts[row + 1]):
                value, column = values[entry], columns[entry]
                for i in range(width):
                    out[b, row, i] += value * batch[b, column, i]
    return out
