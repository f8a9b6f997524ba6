"""The paper's cylinder from rest over ten advection times, lifted about the uniform stream, at orders 1 to 4."""

import numpy as np
from common import Study, panels, paper_cylinder, style, worst_error

import tnqlbm

study = Study(__doc__)
flow, TIMES = study.size((paper_cylinder(), 10), (tnqlbm.cylinder(2, grid=(12, 5)), 1))
# The worst step is among the first, while the fluid is nearly at rest, so ``accuracy`` would settle that one.
# Here each order runs at several tolerances, and each run's bar is its distance from the nearest of the others.
TOLS = study.size({1: (1e-3,), 2: (3e-4, 3e-5), 3: (5e-5, 1.5e-5, 5e-6), 4: (2e-5, 7e-6, 2.5e-6)}, {2: (1e-2, 1e-3)})
period, rows = flow.advection_steps, []
time = np.arange(1, TIMES * period + 1) / period

figure, axes = panels(1, 1)
figure.set_size_inches(7, 4)
for order, tols in TOLS.items():
    options = {"order": order, "method": "tucker", "steps": TIMES * period, "snapshot_interval": period}
    runs = [study.simulate(flow, tol=tol, background="stream", **options) for tol in tols]
    for tol, run, line in zip(tols, runs, ("-", "--", "-.")):
        distances = [worst_error([other.velocity], [run.velocity]) for other in runs if other is not run]
        miss = np.abs(run.velocity - run.reference_velocity).max(axis=-1)
        row = {"order": order, "tol": tol, "worst": run.carleman_error, "last": run.errors[-1]}
        row |= {"bar": min(distances, default=0.0), "worst_node": str(np.argwhere(miss == miss.max())[0])}
        rows.append(row | {"rough_bond_error": run.rough_bond_error, "rank": run.max_bond, "seconds": run.seconds})
        label = f"order {order}" + f", tol {tol:g}" * (order > 1)
        axes.semilogy(time, run.errors, label=label, **style(order - 1, line) | {"marker": ""})
axes.plot(time, run.background_errors, ":", color="black", label="the stream alone")
study.table("cylinder_stream", [row | {"stream_alone": run.background_errors[-1]} for row in rows])
axes.set(xlabel="advection times", ylabel="relative error", ylim=(2e-5, 3))
figure.legend(fontsize="small", loc="outside right center")
study.figure("cylinder_stream", figure)
