"""The container of results and checkpoints: a versioned NetCDF-4 file with groups of plain arrays."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any

import h5netcdf
import numpy as np

from tnqlbm.checks import InputError
from tnqlbm.files.atomic import PathLike, readable

FORMAT_VERSION = 1
Groups = dict[str, dict[str, np.ndarray]]


def header(kind: str) -> dict[str, Any]:
    return {"format": f"tnqlbm {kind}", "format_version": FORMAT_VERSION, "tnqlbm_version": version("tnqlbm")}


def write_groups(file: h5netcdf.File, groups: Mapping[str, Mapping[str, np.ndarray]]) -> None:
    for name, arrays in groups.items():
        group = file.create_group(name)
        for key, array in arrays.items():
            axes = tuple(f"n{size}" for size in array.shape)
            for axis, size in zip(axes, array.shape):
                if axis not in group.dimensions:
                    group.dimensions[axis] = size
            # The checksum turns a damaged file into an error instead of wrong numbers.
            group.create_variable(key, axes, array.dtype, data=array, fletcher32=array.ndim > 0 and array.size > 0)


def read_arrays(group: h5netcdf.Group) -> dict[str, np.ndarray]:
    return {key: np.asarray(variable[...]) for key, variable in group.variables.items()}


def read_groups(file: h5netcdf.File) -> Groups:
    return {name: read_arrays(group) for name, group in file.groups.items()}


@contextmanager
def opened(path: PathLike, kind: str) -> Iterator[h5netcdf.File]:
    """The file, once it is known to be of this ``kind``. Whatever is wrong with it becomes an InputError."""
    path = readable(path, kind)
    try:
        with h5netcdf.File(path, "r", phony_dims="sort") as file:
            found = file.attrs.get("format")
            if found != f"tnqlbm {kind}":
                other = f"a {found}" if str(found).startswith("tnqlbm ") else "from another program"
                raise InputError(f"{path} is not a tnqlbm {kind}: it is {other}")
            if (written := int(file.attrs["format_version"])) > FORMAT_VERSION:
                raise InputError(f"{path} has format version {written}, above {FORMAT_VERSION}: upgrade tnqlbm")
            yield file
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, IndexError) as error:
        raise InputError(f"{path} is truncated, damaged or not a tnqlbm {kind} ({error})") from None
