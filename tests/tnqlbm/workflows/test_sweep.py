import os
import signal

import pandas as pd
import pytest
import xarray as xr

import tnqlbm


def test_a_sweep_keeps_its_points_and_survives_a_failure(tmp_path):
    options = {"re": [5, 400], "method": ["dense", "tucker"], "steps": 3, "out": tmp_path}
    first = tnqlbm.sweep(lambda re: tnqlbm.cavity(re, grid=6 if re < 10 else 200), **options).table
    assert list(first.status) == ["ok", "ok", "failed", "ok"]
    assert "needs" in first.message[2]
    expected = tnqlbm.simulate(tnqlbm.cavity(5, grid=6), method="dense", steps=3).carleman_error
    with xr.open_dataset(tmp_path / "sweep.nc") as data:
        assert data.carleman_error.sel(re=5, algorithm="dense", tol=0).item() == pytest.approx(expected)
    assert len(pd.read_csv(tmp_path / "sweep.csv")) == 4

    done = []
    second = tnqlbm.sweep(
        tnqlbm.cavity(5, grid=6), **options | {"re": [5]}, progress=lambda _, n, __: done.append(n)
    ).table
    assert done == [2]
    assert list(second.seconds) == list(first.seconds[:2])


def test_a_foreign_table_is_not_overwritten(tmp_path):
    (tmp_path / "sweep.csv").write_text("mine")
    with pytest.raises(tnqlbm.InputError, match="exists already"):
        tnqlbm.sweep(tnqlbm.cavity(5), out=tmp_path)


def test_a_sweep_on_dask_loses_a_worker_and_gets_every_row():
    import distributed

    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        before = client.run(os.getpid)

        def kill_one(_label, done, _total):
            if done == 1:
                busy = next(address for address, tasks in client.processing().items() if tasks)
                os.kill(before[busy], signal.SIGKILL)
                killed.append(before[busy])

        killed = []
        result = tnqlbm.sweep(
            tnqlbm.cavity,
            re=range(6, 12),
            max_bond=[4, 6],
            client=cluster.scheduler_address,
            progress=kill_one,
        )
        assert killed[0] not in client.run(os.getpid).values()
    assert list(result.table.status) == ["ok"] * 12
    assert result.table.carleman_error.iloc[-1] == pytest.approx(
        tnqlbm.simulate(tnqlbm.cavity(11), max_bond=6).carleman_error
    )
