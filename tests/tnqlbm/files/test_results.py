import dataclasses
import shutil
from pathlib import Path

import h5netcdf
import meshio
import numpy as np
import pytest
import xarray as xr
from support import channel, random_flow

import tnqlbm

VERSION_1 = Path(__file__).parents[2] / "data" / "format_1"


@pytest.mark.parametrize(
    "options",
    [
        {"history": True, "snapshot_interval": 2},
        {"method": "tucker", "order": 4, "accuracy": 0.5},
        {"method": "dense", "compare": False},
        {"method": "solve", "order": 1},
        {"method": "lbm"},
    ],
    ids=str,
)
def test_a_result_comes_back_whole(tmp_path, options):
    result = tnqlbm.simulate(random_flow(2, (4, 3)), steps=4, **options)
    tnqlbm.save(result, tmp_path / "a.nc")
    loaded = tnqlbm.load(tmp_path / "a.nc")
    for field in dataclasses.fields(result):
        if field.name not in ("history", "_state"):
            np.testing.assert_equal(getattr(loaded, field.name), getattr(result, field.name), field.name)
    if result.history:
        np.testing.assert_array_equal(loaded.history.velocity(3), result.history.velocity(3))
        assert (loaded.history.sites, loaded.history.sweeps) == (result.history.sites, result.history.sweeps)
    if result.settings.method == "mps":
        assert loaded.carleman_vector()[0].norm() == pytest.approx(result.carleman_vector()[0].norm())
    assert "<table>" in loaded._repr_html_()
    with xr.open_dataset(tmp_path / "a.nc") as data:
        assert data.velocity.dims == ("x", "y", "component")
        assert data.velocity.sel(x=2, y=1, component="y") == result.velocity[2, 1, 1]
        assert data.velocity.units
        assert (data.format_version, data.tnqlbm_version) == (1, tnqlbm.__version__)


@pytest.fixture
def saved(tmp_path):
    tnqlbm.save(tnqlbm.simulate(channel((5,)), steps=2), tmp_path / "a.nc")
    return tmp_path / "a.nc"


def test_nothing_is_overwritten_unasked(saved):
    before, other = saved.read_bytes(), tnqlbm.simulate(channel((5,)), steps=3)
    with pytest.raises(tnqlbm.InputError, match="exists already"):
        tnqlbm.save(other, saved)
    assert saved.read_bytes() == before
    tnqlbm.save(other, saved, overwrite=True)
    assert tnqlbm.load(saved).steps == 3
    assert list(saved.parent.iterdir()) == [saved]


def test_wrong_files_are_named_as_such(saved):
    with pytest.raises(tnqlbm.InputError, match="it is a tnqlbm result"):
        tnqlbm.resume(saved)
    with h5netcdf.File(saved, "a") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(tnqlbm.InputError, match="upgrade"):
        tnqlbm.load(saved)
    saved.write_bytes(saved.read_bytes()[:3000])
    with pytest.raises(tnqlbm.InputError, match="truncated"):
        tnqlbm.load(saved)
    xr.Dataset({"a": ("x", [1])}).to_netcdf(saved, engine="h5netcdf")
    with pytest.raises(tnqlbm.InputError, match="another program"):
        tnqlbm.load(saved)


@pytest.mark.parametrize("grid", [(5,), (4, 3), (4, 3, 2)])
@pytest.mark.parametrize("suffix", [".vtu", ".vtk"])
def test_vtk_cells_sit_on_the_nodes(tmp_path, grid, suffix):
    result = tnqlbm.simulate(channel(grid), method="tucker", steps=2)
    tnqlbm.save(result, tmp_path / f"a{suffix}")
    mesh = meshio.read(tmp_path / f"a{suffix}")
    nodes = mesh.points[mesh.cells[0].data].mean(axis=1).round().astype(int)[:, : len(grid)]
    np.testing.assert_array_equal(mesh.cell_data["velocity"][0][:, : len(grid)], result.velocity[tuple(nodes.T)])


def test_files_of_format_version_1_open():
    flow, result = tnqlbm.load_case(VERSION_1 / "case.toml"), tnqlbm.load(VERSION_1 / "result.nc")
    dense = tnqlbm.simulate(flow, method="dense", steps=3, snapshot_interval=1)
    assert result.flow == flow
    np.testing.assert_allclose(result.velocity, dense.velocity, atol=1e-9)
    np.testing.assert_allclose(result.drag, dense.drag, atol=1e-7)
    np.testing.assert_allclose(result.history.velocity(2), dense.velocity_snapshots[2], atol=1e-9)


@pytest.mark.parametrize("method", ["mps", "tucker", "dense"])
def test_checkpoints_of_format_version_1_resume(tmp_path, method):
    resumed = tnqlbm.resume(shutil.copy(VERSION_1 / f"checkpoint_{method}.nc", tmp_path), steps=6)
    dense = tnqlbm.simulate(resumed.flow, method="dense", steps=6)
    np.testing.assert_allclose(resumed.velocity, dense.velocity, atol=1e-9)
    np.testing.assert_allclose(resumed.errors, dense.errors, atol=1e-8)
