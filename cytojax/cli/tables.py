"""A fit of rigidity, printed as two tables."""

import math
from typing import TYPE_CHECKING

from rich import box
from rich.table import Table

from cytojax.cli.common import console, printable

if TYPE_CHECKING:
    from cytojax.inference.estimate import Estimate
    from cytojax.inference.rigidity.result import RigidityFit

_MOST_ROWS = 40
_SHORT_LIST = 20


def print_fit(fit: "RigidityFit") -> None:
    """Print both tables on stdout."""
    curves = sum(row.frames for row in fit.filaments)
    _print_table(
        f"Pooled fit by {fit.method}: {len(fit.filaments)} filament(s), {curves} curve(s)",
        ["", "estimate", "95% interval", "unit"],
        _pooled_rows(fit),
    )
    shown = fit.filaments if len(fit.filaments) <= _MOST_ROWS else fit.filaments[:_SHORT_LIST]
    name = "persistence length (µm)" if fit.rigidity is None else "rigidity (pN µm²)"
    print()
    _print_table(
        "Each filament",
        ["filament", "frames", "length (µm)", name, "95% interval"],
        [
            [row.name, str(row.frames), _number(row.length), *_cells(row.rigidity or row.persistence_length)]
            for row in shown
        ],
    )
    if hidden := len(fit.filaments) - len(shown):
        print(f"... and {hidden} more; --json lists them all.")


def _pooled_rows(fit: "RigidityFit") -> list[list[str]]:
    rigidity = ["unknown", "needs --temperature"] if fit.rigidity is None else _cells(fit.rigidity)
    rows = [
        ["rigidity", *rigidity, "pN µm²"],
        ["persistence length", *_cells(fit.persistence_length), "µm"],
        ["tracking noise", *_cells(fit.noise), "µm"],
    ]
    for name, value, unit in (("drag", fit.drag, "pN s/µm²"), ("exposure", fit.exposure, "s")):
        if value is not None:
            rows.append([name, _number(value), "", unit])
    return rows


def _cells(value: "Estimate") -> list[str]:
    if math.isfinite(value.high):
        interval = f"{_number(value.low)} to {_number(value.high)}"
    else:
        interval = f"above {_number(value.low)}" if value.low > 0 else "unbounded"
    return [_number(value.estimate), interval]


def _number(value: float) -> str:
    """Three significant digits, keeping the zeros that show it."""
    if value == 0 or 99.95 <= abs(value) < 1e6:
        return f"{value:.0f}"
    return f"{value:#.3g}" if math.isfinite(value) else "-"


def _print_table(title: str, headings: list[str], rows: list[list[str]]) -> None:
    out = console()
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for i, heading in enumerate(headings):
        # Long names fold onto more lines; numbers stay whole.
        table.add_column(
            printable(heading, out.encoding),
            justify="left" if i == 0 or heading == "unit" else "right",
            overflow="fold",
            no_wrap=i > 0 and out.width >= 80,
        )
    for row in rows:
        table.add_row(*(printable(cell, out.encoding) for cell in row))
    out.print(title, style="bold")
    out.print(table)
