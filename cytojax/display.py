"""What a user sees in a terminal or a notebook: short tables of values with units, and progress bars."""

import contextlib
import dataclasses
import html
import sys
from collections.abc import Callable, Iterator, Sequence

import numpy as np

_MOST_ROWS, _MOST_LISTED = 60, 3


def shown(value: object) -> str:
    """A value on one line. A number gets four digits, and a long array its range and its shape."""
    if value is None or isinstance(value, str):
        return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in value or "")
    try:
        array = np.asarray(value)
    except TypeError:  # Under jit, vmap and grad, an array has a shape but no values yet.
        shape = getattr(value, "shape", ())
        return f"traced, shape {shape}" if shape else "traced"
    except ValueError:  # ragged
        return shown(str(value))
    if array.dtype.kind not in "biuf":
        return shown(str(value))
    if not array.ndim:
        return f"{float(f'{array:.4g}') + 0:g}" if array.dtype.kind == "f" else str(array)
    if array.ndim == 1 and 0 < len(array) <= _MOST_LISTED:
        return f"[{', '.join(map(shown, array))}]"
    known = array[~np.isnan(array)]
    ends = dict.fromkeys(map(shown, (known.min(), known.max()))) if known.size else ["no values"]
    return f"{' to '.join(ends)}, shape {array.shape}"


@dataclasses.dataclass(frozen=True)
class Table:
    """A title, rows under `columns` (which may be empty), and notes below. Each cell goes through `shown`."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[object]]
    notes: Sequence[str] = ()

    def _cells(self) -> list[list[str]]:
        rows = [self.columns] * bool(self.columns) + list(self.rows[:_MOST_ROWS])
        return [[shown(cell) for cell in row] for row in rows]

    def _footer(self) -> list[str]:
        hidden = len(self.rows) - _MOST_ROWS
        return [f"... and {hidden} more row(s)"] * (hidden > 0) + [shown(note) for note in self.notes]

    def text(self) -> str:
        cells = self._cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        rows = ["  " + "  ".join(map(str.ljust, row, widths)) for row in cells]
        return "\n".join(line.rstrip() for line in (shown(self.title), *rows, *self._footer()))

    def html(self) -> str:
        def element(tag: str, text: str) -> str:
            # A notebook would read what lies between two dollar signs of one element as a formula.
            plain = html.escape(text).replace("$", "<span>$</span>")
            return f'<{tag} style="text-align: left; white-space: pre-wrap">{plain}</{tag}>'

        rows = (
            "".join(element("th" if self.columns and not number else "td", cell) for cell in row)
            for number, row in enumerate(self._cells())
        )
        body = "".join(f"<tr>{row}</tr>" for row in rows)
        notes = "".join(element("p", note) for note in self._footer())
        table = f'{element("b", shown(self.title))}<table style="margin-left: 0">{body}</table>{notes}'
        return f'<div class="tex2jax_ignore mathjax_ignore">{table}</div>'


class Tabular:
    """Shows itself as the `Table` that its `__table__` gives: as text when printed, as HTML in a notebook.

    List it before `equinox.Module` among the bases, and give a dataclass `repr=False`.
    """

    def __table__(self) -> Table:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self.__table__().text()

    def _repr_html_(self) -> str:
        return self.__table__().html()


@contextlib.contextmanager
def progress_bar(label: str, total: int | None, unit: str, *, show: bool) -> Iterator[Callable[..., None]]:
    """Gives `report(done, note="")`, which moves the bar to `done` of `total`. The total may be unknown."""
    if not show:
        yield lambda done, note="": None
        return
    from tqdm import tqdm

    # Plain text needs no widgets. A notebook paints standard error red, as if something were wrong.
    stream = sys.stdout if "ipykernel" in sys.modules else sys.stderr
    with tqdm(desc=label, total=total, unit=f" {unit}", file=stream, mininterval=0.25, miniters=0) as bar:

        def report(done: int, note: str = "") -> None:
            bar.set_postfix_str(shown(note), refresh=False)
            bar.update(done - bar.n)

        yield report
