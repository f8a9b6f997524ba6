"""A run in progress, on disk."""

from __future__ import annotations

from typing import NamedTuple

import h5netcdf

from tnqlbm.analysis.run import Run
from tnqlbm.analysis.settings import Settings
from tnqlbm.files import netcdf
from tnqlbm.files.atomic import PathLike, replacing
from tnqlbm.files.description import describe, rebuild
from tnqlbm.physics.flow import Flow


class Checkpoint(NamedTuple):
    flow: Flow
    settings: Settings
    done: int


def write(run: Run, path: PathLike) -> None:
    groups: netcdf.Groups = {"flow": {}, **run.state()}
    with replacing(path, overwrite=True) as draft, h5netcdf.File(draft, "w") as file:
        file.attrs.update(netcdf.header("checkpoint"))
        file.attrs.update({"flow": describe(run.flow, groups["flow"]), "settings": describe(run.settings, {})})
        netcdf.write_groups(file, groups)


def peek(path: PathLike) -> Checkpoint:
    with netcdf.opened(path, "checkpoint") as file:
        flow = rebuild(file.attrs["flow"], netcdf.read_arrays(file["flow"]))
        return Checkpoint(flow, rebuild(file.attrs["settings"], {}), int(file["clock"]["done"][...]))


def restore(run: Run, path: PathLike) -> None:
    with netcdf.opened(path, "checkpoint") as file:
        run.restore(netcdf.read_groups(file))
