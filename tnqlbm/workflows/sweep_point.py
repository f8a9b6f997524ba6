"""One point of a sweep. Run as a module, it reads the point from its parent and writes the row back."""

from __future__ import annotations

import json
import pickle
import sys
from typing import Any

from tnqlbm.analysis.settings import Settings
from tnqlbm.physics.flow import Flow
from tnqlbm.workflows.stepping import execute

MEASURES = (
    "carleman_error",
    "rough_bond_error",
    "max_bond",
    "stored_numbers",
    "velocity_norm",
    "drag",
    "residual",
    "seconds",
)


def failure(cause: object) -> dict[str, Any]:
    return {"status": "failed", "message": " ".join(str(cause).split())}


def run_point(flow: Flow, settings: Settings) -> dict[str, Any]:
    try:
        result = execute(flow, settings)
    except Exception as error:  # whatever it is, it belongs in this point's row and must not end the sweep
        return failure(f"{type(error).__name__}: {error}")
    summary = result.summary()
    status = {"status": "ok" if result.converged else "not converged", "message": "; ".join(result.warnings)}
    return {name: summary[name] for name in MEASURES} | status


if __name__ == "__main__":
    print(json.dumps(run_point(*pickle.load(sys.stdin.buffer))))
