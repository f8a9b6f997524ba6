"""Options that several commands share, and the flow that they describe."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tnqlbm.checks import InputError, suggestion

if TYPE_CHECKING:
    from tnqlbm.physics.flow import Flow

Decorator = Callable[[Callable[..., Any]], Any]
_FLOW_KEYS = ("beta", "grid", "u0", "dimensions", "shape", "forced")


class Many(click.ParamType):
    """Values separated by commas; "none" is None."""

    name = "list"

    def __init__(self, kind: Any) -> None:
        self._kind = click.types.convert_type(kind)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> list[Any]:
        parts = [part.strip().lower() for part in str(value).split(",")]
        return [None if part == "none" else self._kind.convert(part, param, ctx) for part in parts]


def _grid(_context: click.Context, _parameter: click.Parameter, text: str | None) -> Any:
    if text is None:
        return None
    if not re.fullmatch(r"\d+([x,]\d+)*", text.lower()):
        raise click.BadParameter(f"{text!r} is not a grid such as 32, 58x26 or 12x12x12")
    sizes = tuple(map(int, re.split("[x,]", text.lower())))
    return sizes[0] if len(sizes) == 1 else sizes


def together(*decorators: Decorator) -> Decorator:
    return lambda command: functools.reduce(lambda done, decorator: decorator(done), reversed(decorators), command)


def _family(name: str, given: dict[str, Any]) -> Callable[[float | None], Flow]:
    """The flow as a function of Re, where None keeps a case file's own."""
    import inspect

    from tnqlbm.physics.paper_flows import PAPER_FLOWS

    build = PAPER_FLOWS.get(name.lower().replace("-", "_"))
    for key in given:
        if build is None or key not in inspect.signature(build).parameters:
            raise InputError(f"--{'decaying' if key == 'forced' else key} does not apply to {name}")
    if build is None:
        if not (Path(name).suffix or Path(name).is_file()):
            raise InputError(f"unknown flow {name!r}: {suggestion(name, [*PAPER_FLOWS, 'CASE.toml'])}")
        from tnqlbm.files.cases import load_case

        return load_case(name).at_re

    def built_in(value: float | None) -> Flow:
        if value is None:
            raise InputError(f"{name} needs a Reynolds number: add --re")
        return build(value, **given)

    return built_in


def flow(many: bool = False) -> Decorator:
    """Hands the command a ``flow``; or, for ``many`` values of Re, a ``family`` and those values."""

    def decorate(command: Callable[..., Any]) -> Any:
        @functools.wraps(command)
        def with_flow(name: str, re: Any, **options: Any) -> Any:
            family = _family(name, {key: value for key in _FLOW_KEYS if (value := options.pop(key)) is not None})
            return command(family=family, re=re or [None], **options) if many else command(flow=family(re), **options)

        return together(
            click.argument("name", metavar="FLOW"),
            click.option("--re", type=Many(float) if many else float, help="Reynolds number; overrides a case file's."),
            click.option("--beta", type=float, help="Resolution: ceil(Re^beta) nodes per length."),
            click.option("--grid", callback=_grid, help="Nodes per axis, such as 58x26, in place of --beta."),
            click.option("--u0", type=float, help="Speed: U = u0 / sqrt(nodes); 1 by default."),
            click.option("--dimensions", type=int, help="2 or 3, for the vortex and the cavity."),
            click.option("--shape", help="The cylinder's: circle or square."),
            click.option("--forced/--decaying", default=None, help="The vortex: forced by default."),
        )(with_flow)

    return decorate


order = click.option("--order", default=2, help="Carleman truncation order.")
duration = together(
    click.option("--steps", type=int, help="Time steps."),
    click.option("--advection-times", type=float, help="Duration in units of L / U; 1 by default."),
)
overwrite = click.option("--overwrite", is_flag=True, help="Replace files that exist.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON instead of text.")
folder = click.option("--out", type=click.Path(path_type=Path), help="Output folder; a new one under out/ by default.")
