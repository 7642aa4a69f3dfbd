"""What the commands print of traces: a fit as two tables, and an inspection as a list."""

import math
from typing import TYPE_CHECKING, Any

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


def print_inspection(summary: dict[str, Any]) -> None:
    """Print the values of `cytojax inspect --json` on stdout, for people."""
    units, length, interval = summary["source_units"], summary["median_length"], summary["interval"]
    unit = "(unit not known)" if summary["length_unit"] == "unknown" else summary["length_unit"]
    files = summary["files"]
    rows = [
        ("read", files[0] + f" and {len(files) - 1} more" * (len(files) > 1)),
        ("format", f"{summary['format']}, {summary['dim']}D"),
        ("units given", f"length: {units['length']}" + f"; time: {units['time']}" * bool(units["time"])),
        ("filaments", str(summary["filaments"])),
        (
            "frames",
            f"{summary['frames']}"
            + f" ({summary['dropped_frames']} curve(s) missing from tracks)"
            * bool(summary["dropped_frames"]),
        ),
        (
            "curves",
            f"{summary['curves']}"
            + f" ({summary['untracked_curves']} in no track)" * bool(summary["untracked_curves"]),
        ),
        ("points", str(summary["points"])),
        ("median length", "none" if length is None else f"{_number(length)} {unit}"),
        ("interval", "none known" if interval is None else f"{interval:.4g} s"),
        *(("excluded", text) for text in summary["warnings"] if text.startswith("Left out")),
        *([] if summary["excluded"] else [("excluded", "nothing")]),
        *(("a fit leaves out", f"{row['count']} curve(s) {row['reason']}") for row in summary["not_fitted"]),
        *(("a fit needs", need) for need in summary["needs"]),
        *(("note", text) for text in summary["warnings"] if not text.startswith("Left out")),
    ]
    out = console()
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold", no_wrap=True)
    table.add_column(overflow="fold")
    for name, value in rows:
        table.add_row(name, printable(value, out.encoding))
    out.print(table)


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
