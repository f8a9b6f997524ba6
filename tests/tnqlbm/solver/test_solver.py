import dataclasses

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve_triangular
from support import channel, distance, entries, history_system, site_values

import tnqlbm
from tnqlbm.engines import train_operators
from tnqlbm.engines.step import Step
from tnqlbm.geometry import Ball, Mode, Wall
from tnqlbm.solver import spaces
from tnqlbm.tensors import trains
from tnqlbm.tensors.recurrence import solve_recurrence


@pytest.mark.parametrize("steps", [1, 5, 8, 21, 31])
def test_the_recurrence_is_solved_for_all_times(steps):
    random, length = np.random.default_rng(steps), 2 ** steps.bit_length()
    matrix, wanted = 0.4 * random.standard_normal((3, 3)), random.standard_normal((length, 3, 3))
    wanted[steps + 1 :] = 0
    sources = wanted.copy()
    sources[1 : steps + 1] -= matrix @ wanted[:steps] @ matrix.T
    clock = trains.split(np.eye(length)[None], [2] * steps.bit_length())
    clock, core = solve_recurrence(matrix, clock, sources, steps, 1e-13, None)
    np.testing.assert_allclose(np.tensordot(trains.full(clock).reshape(length, -1), core, 1), wanted, atol=1e-10)


@pytest.fixture(params=["arrays", "trains"])
def space(request, monkeypatch):
    """Trains are how a large grid is held."""
    if request.param == "trains":
        monkeypatch.setattr(spaces, "FUSED_POPULATIONS", 0)
        monkeypatch.setattr(train_operators, "TWO_SITE_QUBITS", 0)
    return request.param


def vector(history, layout):
    mps, sites = history.as_mps(layout)
    return entries(mps, site_values(history.flow, sites, history.order, history.steps))


@pytest.mark.parametrize(("grid", "order", "steps"), [((5, 4), 1, 9), ((6,), 2, 7), ((4, 3), 2, 4), ((4,), 3, 5)])
def test_the_residual_is_that_of_the_explicit_matrix(grid, order, steps, space):
    flow = channel(grid, pressure=None if order % 2 else 0.01)
    history, (matrix, rhs) = tnqlbm.solve_history(flow, order, 3e-2, steps=steps), history_system(flow, order, steps)
    true = distance(matrix @ vector(history, "apart"), rhs)
    assert 1e-5 < true <= 3e-2
    assert history.residual == pytest.approx(true, rel=1e-4)
    assert history.measure_residual() == pytest.approx(true, rel=1e-4)


@pytest.mark.parametrize(("grid", "order"), [((5, 3), 1), ((4, 3), 2), ((4,), 3)])
def test_an_assembled_history_has_a_residual_and_both_layouts(grid, order):
    flow = channel(grid)
    history, (matrix, rhs) = (
        tnqlbm.simulate(flow, order, tol=3e-2, steps=5, history=True).history,
        history_system(flow, order, 5),
    )
    apart = vector(history, "apart")
    assert history.measure_residual() == pytest.approx(distance(matrix @ apart, rhs), rel=1e-8)
    assert history.measure_residual() > 1e-4
    assert distance(vector(history, "interleaved"), apart) < 1e-11
    assert (history.residual, history.sites) == (None, history.as_mps("apart")[1])


def test_the_history_matrix_applies_to_a_solved_history():
    flow = channel((5,))
    history, table = tnqlbm.solve_history(flow, tol=1e-8, steps=6), tnqlbm.operators(flow, steps=6)
    assert history.sites == table.sites("history_matrix")
    found, wanted = table["history_matrix"].apply(history.mps).to_dense(), table["right_hand_side"].to_dense()
    assert distance(found, wanted) < 1.01e-8
    with pytest.raises(tnqlbm.InputError, match="copies apart"):
        table["history_matrix"].apply(history.as_mps("apart")[0])


def test_the_operators_step_a_carleman_vector_only_in_their_own_order():
    flow = channel((3,))
    now, later = (tnqlbm.simulate(flow, tol=0, steps=steps) for steps in (2, 3))
    table, (state, sites) = tnqlbm.operators(flow), now.carleman_vector("interleaved")
    assert sites == table.sites("carleman_collision")
    stepped = table["carleman_collision"].apply(state).to_dense()
    for name in ("streaming", "driving"):
        stepped = table[f"carleman_{name}"].to_dense() @ stepped
    stepped = stepped + table["carleman_driving_vector"].to_dense()
    assert distance(stepped, later.carleman_vector("interleaved")[0].to_dense()) < 1e-11
    with pytest.raises(tnqlbm.InputError, match="layout='interleaved'"):
        table["carleman_collision"].apply(now.carleman_vector()[0])


@pytest.mark.parametrize("flow", [tnqlbm.cavity(6), tnqlbm.taylor_green(15)], ids=str)
def test_the_default_tolerance_matches_dense(flow):
    ours, dense = (tnqlbm.simulate(flow, method=method, snapshot_interval=1) for method in ("solve", "dense"))
    assert ours.converged
    assert max(map(distance, ours.velocity_snapshots[1:], dense.velocity_snapshots[1:])) < 1e-6


SHEAR = tnqlbm.Flow(
    (12, 11),
    viscosity=0.1,
    speed=0.02,
    length=3,
    force=[Mode((1e-4, 0), (0, 1), (0, 0.3))],
    initial_velocity=[Mode((0, 0.005), (1, 0), (1, 0))],
)


def test_a_few_waves_are_solved_as_trains_on_a_small_grid_too(monkeypatch):
    monkeypatch.setattr(spaces, "ArraySpace", None)
    ours, dense = (tnqlbm.simulate(SHEAR, 2, m, 1e-5, steps=130, snapshot_interval=10) for m in ("solve", "dense"))
    assert ours.converged
    assert max(map(distance, ours.velocity_snapshots[1:], dense.velocity_snapshots[1:])) < 1e-5
    monkeypatch.undo()  # the residual is measured afresh on arrays
    assert ours.history.measure_residual() == pytest.approx(ours.history.residual, rel=1e-3)


def test_a_capped_solve_of_a_few_waves_and_an_uncapped_one_start_each_other():
    capped = tnqlbm.solve_history(SHEAR, tol=1e-3, max_bond=12, steps=130)
    free = tnqlbm.solve_history(SHEAR, tol=1e-4, steps=130, start=capped)
    again = tnqlbm.solve_history(SHEAR, tol=1e-4, max_bond=40, steps=130, start=free)
    assert (capped.converged, free.converged, again.converged) == (True, True, True)
    assert 0 < distance(capped.velocity(130), free.velocity(130)) < 1e-3
    assert distance(again.velocity(130), free.velocity(130)) < 1e-4


@pytest.mark.parametrize(
    "change",
    [
        {"obstacles": [Ball((5, 5), 3)]},
        {"faces": {"y_min": Wall(), "y_max": Wall()}},
        {"force": [Mode((1e-4, 0), (0, 0.5), (0, 0))]},
        {"force": [Mode((1e-4, 0), (2, 1), (0, 0))]},
        {"initial_pressure": np.zeros((12, 11))},
        {"initial_velocity": (), "initial_populations": np.zeros((9, 12, 11))},
    ],
    ids=["body", "walls", "half a wave", "six waves", "samples", "populations"],
)
def test_any_other_flow_on_a_small_grid_is_solved_as_arrays(change):
    step = Step(dataclasses.replace(SHEAR, **change))
    assert isinstance(spaces.solving_space(step, 130, None), spaces.ArraySpace)


def test_a_million_steps_at_order_two_converge_and_are_never_converted(tmp_path, monkeypatch):
    flow = tnqlbm.taylor_green(1000, grid=1024)
    history = tnqlbm.solve_history(flow)
    assert history.converged
    monkeypatch.setattr("tnqlbm.analysis.history.chained", None)
    wanted = tnqlbm.vortex_velocity(flow, history.steps).reshape(16, 64, 16, 64, 2).mean(axis=(1, 3))
    assert distance(history.velocity(history.steps, 64), wanted) < 1e-5
    assert tnqlbm.plots.entanglement(history).axes
    assert history.probability(block=1) > 0.9


def test_a_tolerance_below_round_off_is_named_at_once():
    labels = []
    history = tnqlbm.solve_history(
        tnqlbm.taylor_green(1000, grid=1024), 1, 1e-12, progress=lambda text, *_: labels.append(text)
    )
    assert "round-off" in labels[0]
    assert "round-off" in history.message
    assert len(history.sweeps) < 8
    assert history.residual < 1e-7


def test_a_layout_that_would_not_fit_is_refused_quickly():
    history = tnqlbm.solve_history(tnqlbm.cavity(30), 3, 0.1, steps=40)
    with pytest.raises(tnqlbm.InputError, match="site order"):
        _ = history.mps
    assert len(history.sites) == 6 + 1 + 3 * 14


def test_the_cap_bounds_what_is_held_and_what_is_worked_on(monkeypatch, space):
    widths, solve = [], solve_recurrence
    monkeypatch.setattr(
        "tnqlbm.solver.rounds.solve_recurrence", lambda m, *rest: (widths.append(len(m)), solve(m, *rest))[1]
    )
    history = tnqlbm.solve_history(tnqlbm.cavity(12), max_bond=6, steps=40)
    assert history.max_bond == 6
    assert "hit the cap of 6" in history.message
    assert max(widths) <= 8 * 6


def test_a_solve_starts_from_a_looser_or_lower_one():
    flow = channel((4,))
    exact, cold = spsolve_triangular(*history_system(flow, 3, 6)), tnqlbm.solve_history(flow, 3, 1e-9, steps=6)
    starts = [tnqlbm.solve_history(flow, 3, 1e-6, steps=6), tnqlbm.solve_history(flow, 2, 1e-6, steps=6)]
    warm = [
        tnqlbm.solve_history(flow, 3, 1e-9, steps=6, start=start)
        for start in [*starts, tnqlbm.simulate(flow, steps=6, history=True)]
    ]
    assert all(distance(vector(history, "apart"), exact) < 1e-8 for history in warm)
    assert len(warm[0].sweeps) < len(cold.sweeps)
    with pytest.raises(tnqlbm.InputError, match="differs in its flow and steps"):
        tnqlbm.solve_history(dataclasses.replace(flow, viscosity=0.2), steps=5, start=cold)


def test_an_interrupted_solve_resumes(tmp_path, space):
    def interrupt(_label, done, _total):
        if done == 2:
            raise KeyboardInterrupt

    flow, options = channel((5, 4)), {"tol": 1e-7, "steps": 6}
    with pytest.raises(KeyboardInterrupt):
        tnqlbm.solve_history(flow, checkpoint=tmp_path / "c.nc", progress=interrupt, **options)
    seen = []
    resumed, whole = (
        tnqlbm.resume(tmp_path / "c.nc", progress=lambda _, done, __: seen.append(done)),
        tnqlbm.solve_history(flow, **options),
    )
    assert seen[0] == 3
    assert resumed.converged
    assert resumed.history.sweeps[0] == whole.sweeps[0]
    assert distance(resumed.velocity, whole.velocity(6)) < 1e-6
    with pytest.raises(tnqlbm.InputError, match="steps"):
        tnqlbm.resume(tmp_path / "c.nc", steps=7)


def test_the_error_bar_of_a_solve_covers_the_distance_to_dense():
    flow, options = channel((5, 4)), {"steps": 12, "snapshot_interval": 1}
    ours, dense = (
        tnqlbm.simulate(flow, 2, "solve", accuracy=0.1, **options),
        tnqlbm.simulate(flow, 2, "dense", **options),
    )
    assert max(map(distance, ours.velocity_snapshots, dense.velocity_snapshots)) <= ours.bond_error
