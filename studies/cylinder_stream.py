"""The paper's cylinder from rest over ten advection times, lifted about the uniform stream, at orders 1 to 4."""

import numpy as np
from common import Study, panels, paper_cylinder, style

import tnqlbm

study = Study(__doc__)
flow, TIMES = study.size((paper_cylinder(), 10), (tnqlbm.cylinder(2, grid=(12, 5)), 1))
# The worst step is among the first, while the fluid is nearly at rest, so ``accuracy`` would settle that one.
# Here each order runs at two tolerances, and their distance at each advection time is its error bar there.
TOLS = study.size({1: (1e-3, 1e-3), 2: (3e-4, 3e-5), 3: (1.5e-5, 5e-6), 4: (7e-6, 2.5e-6)}, {2: (1e-2, 1e-3)})
period, rows = flow.advection_steps, []

figure, axes = panels(1, 1)
figure.set_size_inches(6, 4)
for order, tols in TOLS.items():
    options = {"order": order, "method": "tucker", "steps": TIMES * period, "snapshot_interval": period}
    loose, run = (study.simulate(flow, tol=tol, background="stream", **options) for tol in tols)
    fields = zip(loose.velocity_snapshots[1:], run.velocity_snapshots[1:])
    bars, errors = [np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in fields], run.errors[period - 1 :: period]
    at = {
        f"{name}_{t}": values[t - 1]
        for t in {1, (TIMES + 1) // 2, TIMES}
        for name, values in (("error", errors), ("bar", bars))
    }
    rows.append({"order": order, "worst": run.carleman_error, **at, "rank": run.max_bond, "seconds": run.seconds})
    time = np.arange(1, run.steps + 1) / period
    axes.semilogy(time, run.errors, label=f"order {order}", **style(order - 1) | {"marker": ""})
    axes.errorbar(range(1, TIMES + 1), errors, bars, capsize=3, **style(order - 1, ""))
axes.plot(time, run.background_errors, ":", color="black", label="the stream alone")
study.table("cylinder_stream", [row | {"stream_alone": run.background_errors[-1]} for row in rows])
axes.set(xlabel="advection times", ylabel="relative error", ylim=(1e-6, 3))
axes.legend(ncols=3, fontsize="small", loc="lower left")
study.figure("cylinder_stream", figure)
