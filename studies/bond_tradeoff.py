"""Bond error, memory and time of mps against the cap, for each flow at orders 2 and 3."""

import pandas as pd
from common import Study, panels, paper_cylinder, style

import tnqlbm

study = Study(__doc__)
# Per flow and order: the caps, and the tolerance of the reference.
CASES = study.size(
    {
        "vortex, Re 50": (tnqlbm.taylor_green(50), {2: ((4, 8, 16, 32), 1e-9), 3: ((4, 8, 16, 32), 1e-7)}),
        "cavity, Re 20": (tnqlbm.cavity(20), {2: ((8, 16, 32, 64), 1e-6), 3: ((8, 16, 32, 64), 3e-6)}),
        "cylinder, Re 6": (paper_cylinder(), {2: ((8, 16, 32, 64), 1e-6), 3: ((8, 16, 32, 64), 2e-5)}),
    },
    {"cavity, Re 6": (tnqlbm.cavity(6), {2: ((3, 6), 1e-6), 3: ((3, 6), 1e-4)})},
)


def measure(name: str, order: int) -> list[dict]:
    flow, (caps, tol) = CASES[name][0], CASES[name][1][order]
    found = tnqlbm.tradeoff(flow, order, caps, tol=max(tol, 1e-6), reference="tucker", reference_tol=tol)
    return found.table.assign(case=name, order=order, reference_error=found.reference.carleman_error).to_dict("records")


rows = [
    row for name in CASES for order in (2, 3) for row in study.keep(f"tradeoff {name} {order}", measure, name, order)
]
table = study.table("bond_tradeoff", pd.DataFrame(rows).drop(columns="note"))

figure, axes = panels(3, 3)
figure.set_size_inches(12, 8)
for column, name in enumerate(CASES):
    for order, group in table[table.case == name].groupby("order"):
        for panel, key in zip(axes[:, column], ("bond_error", "megabytes", "seconds")):
            panel.loglog(group.cap, group[key], label=f"order {order}", **style(order - 1))
            panel.set_xticks(group.cap, map(str, group.cap))
            panel.set_xticks([], minor=True)
        line = style(order - 1, "--") | {"marker": ""}
        axes[0, column].axhline(group.reference_error.iloc[0], label=f"Carleman error, order {order}", **line)
    for panel, label in zip(axes[:, column], ("bond error", "state (MB)", "time (s)")):
        panel.set(xlabel="bond cap", ylabel=label)
    axes[0, column].set_title(name)
figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
study.figure("bond_tradeoff", figure)
