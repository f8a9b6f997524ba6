"""Obstacle masks from PNG, CSV and .npy files, and fields from .npy files.

A picture or a table is seen as it looks: its top row is the largest y. An array is indexed [x, y, z].
"""

from __future__ import annotations

import csv
import math
import re
import warnings
from pathlib import Path

import numpy as np

from tnqlbm.checks import InputError
from tnqlbm.files.atomic import readable
from tnqlbm.files.text import read_text
from tnqlbm.physics.geometry import Grid

MOST_BYTES = 2**31
MOST_NODES = 2**26
_WORDS = {"0": 0.0, "1": 1.0, "false": 0.0, "true": 1.0}


def _located(path: Path, what: str, grid: Grid) -> Path:
    if (nodes := math.prod(grid)) > MOST_NODES:
        raise InputError(f"a {what} from a file may have {MOST_NODES:,} nodes at most, and the grid has {nodes:,}")
    if not path.exists() and path.parent.is_dir():  # a name typed in other letter case, as Windows allows
        matches = [other for other in path.parent.iterdir() if other.name.lower() == path.name.lower()]
        path = matches[0] if len(matches) == 1 else path
    return readable(path, what, MOST_BYTES)


def _check_picture(path: Path, width: int, height: int, grid: Grid) -> None:
    if len(grid) > 2:
        raise InputError(f"{path} is flat, but the grid has three axes: use a .npy mask")
    if (width, height) != (*grid, 1)[:2]:
        hint = "; it may be transposed" if (height, width) == grid else ""
        raise InputError(
            f"{path} is {width} wide and {height} high, but the grid is {' x '.join(map(str, grid))}{hint}"
        )


def read_array(path: Path, grid: Grid, components: int | None = None) -> np.ndarray:
    """A .npy file of shape ``grid``, or (*grid, components). Its header is checked before its data is read."""
    path = _located(path, "array", grid)
    try:
        array = np.lib.format.open_memmap(path, mode="r")
    except (ValueError, OSError, EOFError) as error:
        raise InputError(f"{path} is not a .npy file of plain numbers ({error})") from None
    shape = grid if components is None else (*grid, components)
    if array.dtype.kind not in "biuf" or array.shape != shape:
        raise InputError(f"{path} holds {array.dtype} of shape {array.shape}; expected real numbers of shape {shape}")
    return np.array(array)


def _read_png(path: Path, grid: Grid) -> np.ndarray:
    from PIL import Image, ImageOps

    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path, formats=["PNG"]) as stored:
            if sorted(stored.size) != sorted((*grid, 1)[:2]):  # before any pixel is decoded
                _check_picture(path, *stored.size, grid)
            image = ImageOps.exif_transpose(stored)
            _check_picture(path, *image.size, grid)
            if image.mode.startswith("I"):
                levels = np.asarray(image)
                lightness = np.where(levels == image.info.get("transparency", -1), 1.0, levels / 65535)
            else:
                grey, alpha = np.moveaxis(np.asarray(image.convert("RGBA").convert("LA"), np.float32) / 255, -1, 0)
                lightness = 1 - alpha * (1 - grey)  # as seen on white paper
    except (OSError, SyntaxError, Image.DecompressionBombError) as error:
        raise InputError(f"{path} is not a readable PNG file ({error})") from None
    dark = lightness < 0.5
    if dark.all() or not dark.any():
        raise InputError(
            f"{path} is all {'dark' if dark.any() else 'light or transparent'}: draw solids in black on white"
        )
    # Smoothed edges are grey too, but they do not fill an area.
    unclear = np.pad(abs(lightness - 0.5) < 0.15, 1)
    height, width = lightness.shape
    if np.all([unclear[i : i + height, j : j + width] for i in range(3) for j in range(3)], axis=0).any():
        raise InputError(f"{path} has areas of middle brightness, which could be solid or fluid: use black and white")
    return dark


def _number(cell: str) -> float | None:
    if (word := cell.lower()) in _WORDS:
        return _WORDS[word]
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return None


def _read_csv(path: Path, grid: Grid) -> np.ndarray:
    rows: list[list[float | None]] = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        delimiter = next((mark for mark in ";\t|," if mark in line), " ")
        try:
            cells = [
                cell.strip() for cell in next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
            ]
        except csv.Error as error:
            raise InputError(f"{path}, line {number}: {error}") from None
        while cells and not cells[-1]:
            cells.pop()
        values = list(map(_number, cells))
        bad = next((cell for cell, value in zip(cells, values) if value not in (0, 1)), None)
        # A title or a header has words, and no cell that could be a mask value.
        title = not rows and re.search(r"[^\W\d]", line) and not any(value in (0, 1) for value in values)
        if not cells or title or line.lstrip().startswith("# "):
            continue
        if bad is not None:
            found = repr(bad) if bad else "an empty cell"
            raise InputError(f"{path}, line {number}: found {found}, where a mask has 0 (fluid) or 1 (solid)")
        if rows and len(values) != len(rows[0]):
            raise InputError(f"{path}, line {number}: {len(values)} cells, after rows of {len(rows[0])}")
        rows.append(values)
    if not rows:
        raise InputError(f"{path} has no rows of 0 (fluid) and 1 (solid)")
    _check_picture(path, len(rows[0]), len(rows), grid)
    return np.array(rows, bool)


def read_mask(path: Path, grid: Grid) -> np.ndarray:
    """The values at the nodes, with the shape of the grid."""
    suffix = path.suffix.lower()
    if suffix == ".npy":
        return read_array(path, grid)
    if suffix not in (".png", ".csv", ".tsv", ".txt"):
        raise InputError(f"the mask {path} must be a .png, .csv or .npy file")
    picture = (_read_png if suffix == ".png" else _read_csv)(_located(path, "mask", grid), grid)
    return picture[::-1].T.reshape(grid)
