"""mps and solve beside an earlier commit, which is taken from git. Run it on an idle machine, from a clone.

The two take turns, in fresh processes on one thread, and the best of each is kept: a shared machine drifts.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from common import Study, panels, style

study = Study(__doc__)
RELEASE, ROOT, PATIENCE = "4bdd1b9", Path(__file__).parents[1], 60  # seconds, after which a run is stopped
CYLINDER = "cylinder(6, grid=(58, 26), shape='square')"
# The flow, the method and order, the tolerance and cap then and now, the reference, and the turns.
RACES = study.size(
    [
        (CYLINDER, "mps", 2, (3e-4, 52), (3e-4, 52), "tucker", 5),
        ("cavity(32)", "mps", 2, (8e-4, 32), (6.8e-4, 32), "tucker", 5),
        ("taylor_green(15)", "solve", 2, (1e-6, None), (1e-6, None), "dense", 1),
        ("cavity(6)", "solve", 2, (1e-6, None), (1e-6, None), "dense", 1),
    ],
    [("cavity(4)", "solve", 1, (1e-3, None), (1e-3, None), "dense", 1)],
)
RUN = """
import json, numpy as np, tnqlbm
flow, method, order, (tol, cap), reference = tnqlbm.{}, {!r}, {}, {}, {!r}
side, loose = (20, 1e-2) if method == "mps" else (4, 0.3)
tnqlbm.simulate(tnqlbm.cavity(side), order, method, loose, steps=12)
run = tnqlbm.simulate(flow, order, method, tol, cap, compare=False, snapshot_interval=1)
found = dict(seconds=run.seconds, bond=run.max_bond)
if reference:
    exact = tnqlbm.simulate(flow, order, reference, 5e-5, compare=False, snapshot_interval=1).velocity_snapshots
    pairs = zip(run.velocity_snapshots[1:], exact[1:])
    found["error"] = max(np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in pairs)
print(json.dumps(found))
"""


def timed(tree: Path, *arguments: object) -> dict:
    environment = os.environ | {"PYTHONPATH": str(tree), "TNQLBM_THREADS": "1"}
    command = [sys.executable, "-W", "ignore", "-c", RUN.format(*arguments)]
    try:
        return json.loads(subprocess.check_output(command, cwd=tree, env=environment, timeout=PATIENCE + 10))
    except subprocess.TimeoutExpired:
        return {"seconds": PATIENCE, "stopped": True}


rows = []
with tempfile.TemporaryDirectory() as folder:
    if not study.quick:
        with tarfile.open(
            fileobj=io.BytesIO(subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT))
        ) as archive:
            archive.extractall(folder, filter="data")
    trees = {"then": ROOT if study.quick else Path(folder), "now": ROOT}
    for flow, method, order, *settings, reference, turns in RACES:
        row = {"flow": flow.partition("(")[0], "method": method, "order": order}
        for turn in range(turns):
            for (when, tree), truncation in zip(trees.items(), settings):
                found = timed(tree, flow, method, order, truncation, None if turn else reference)
                found["seconds"] = min(found["seconds"], row.get(f"seconds_{when}", PATIENCE))
                row |= {f"{key}_{when}": value for key, value in found.items()}
        rows.append(row | {"faster": row["seconds_then"] / row["seconds_now"]})
table = study.table("benchmark_release", rows)

figure, axes = panels(1, 1)
axes.bar_label(axes.barh(table.method + ", " + table.flow, table.faster, color=style(0)["color"]), fmt=" %.3g")
axes.set(xlabel=f"times faster than {RELEASE}", xscale="log")
study.figure("benchmark_release", figure)
