"""The last row of the paper's Table 1 by the solver: a million nodes and a million steps, at orders 1 to 3."""

import pandas as pd
from common import Study, panels, solve_vortex, style

study = Study(__doc__)
# Side, order and tolerance.
POINTS = study.size([(1024, 1, 1e-6), (1024, 2, 1e-5), (1024, 3, 1e-3), (1024, 2, 1e-6)], [(16, 1, 1e-3)])

table = pd.DataFrame(study.keep(f"solve {point}", solve_vortex, *point) for point in POINTS)
study.table("solve_reach", table.drop(columns="residuals"))

figure, axes = panels(1, 1)
for index, row in enumerate(table.itertuples()):
    axes.semilogy(range(1, row.sweeps + 1), row.residuals, label=f"order {row.order}, tol {row.tol:g}", **style(index))
axes.set(xlabel="sweep", ylabel="residual")
axes.xaxis.get_major_locator().set_params(integer=True)
axes.legend()
study.figure("solve_reach", figure)
