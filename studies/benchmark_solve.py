"""The cost of solving for the forced vortex's whole history as the grid grows, against stepping through it.

Re = 1000 and n^2 steps on n x n nodes. Stepping is timed on a few steps and scaled to the whole run. Run it
on an idle machine.
"""

import pandas as pd
from common import Study, panels, solve_vortex, style

import tnqlbm

study = Study(__doc__)
SIDES, TOL, TIMED_STEPS = study.size(((32, 64, 128, 256, 512, 1024), 1e-4, 32), ((8,), 0.2, 20))


def stepping(side: int, method: str) -> float:
    """A longer run less a shorter one, which leaves out the set-up. ``seconds`` leaves out the physics checks."""
    flow = tnqlbm.taylor_green(1000, grid=side)
    short, long = (
        min(tnqlbm.simulate(flow, method=method, steps=steps, compare=False).seconds for _ in range(2))
        for steps in (TIMED_STEPS // 2, TIMED_STEPS // 2 + TIMED_STEPS)
    )
    return (long - short) / TIMED_STEPS * flow.advection_steps


print(f"stepping methods are timed on {TIMED_STEPS} steps and scaled to the whole run")
tnqlbm.solve_history(tnqlbm.taylor_green(1000, grid=4), tol=0.5)  # loads the compiled kernels
METHODS = ("lbm", "tucker", "mps")
rows = [solve_vortex(n, 2, TOL) | {m: stepping(n, m) for m in METHODS} for n in SIDES]
table = study.table("benchmark_solve", pd.DataFrame(rows).drop(columns="residuals"))
print(f"the solve's time grows {table.solve.iloc[-1] / table.solve.iloc[0]:.2f} times from first to last")
for method in METHODS:
    print(f"it beats {method} from a side of {table.side[table.solve < table[method]].min()}")

figure, axes = panels(1, 1)
for index, method in enumerate(("solve", *METHODS)):
    axes.loglog(table.side, table[method], label=method, **style(index))
axes.set(xlabel="n, for n × n nodes and n² steps", ylabel="time (s)")
axes.set_xticks(SIDES, map(str, SIDES))
axes.set_xticks([], minor=True)
axes.legend()
study.figure("benchmark_solve", figure)
