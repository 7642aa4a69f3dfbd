"""A figure of a fitted model: its traces and summaries beside the data's, and the search."""

from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from cytojax.inference.model.result import INSEPARABLE, MISFIT, UNDETERMINED, UNSETTLED, ModelFit
from cytojax.plot.fit import written

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DOUBTS = {
    UNSETTLED: UNSETTLED,
    MISFIT: MISFIT,
    INSEPARABLE: f"{INSEPARABLE} some parameters",
    UNDETERMINED: f"{UNDETERMINED} some parameters",
}


def plot_model_fit(fit: ModelFit) -> "Figure":
    """Draw the data against the fitted model. The figure belongs to no window: save it with `savefig`."""
    from cytojax.plot.figure import Figure

    figure = Figure(figsize=(11, 6.5), layout="constrained")
    axes = figure.subplot_mosaic("ssl;rrp" if fit.examples is None else "dssl;mrrp")
    if fit.examples is not None:
        axes["m"].sharex(axes["d"])
        axes["m"].sharey(axes["d"])
        _draw_curves(axes["d"], fit.examples[0], "A filament of the data", "k")
        _draw_curves(axes["m"], fit.examples[1], "One simulated near the fit", "C3")
        axes["d"].set_xlabel("")
    _draw_summaries(axes["s"], axes["r"], fit)
    rounds = np.arange(1, len(fit.loss) + 1)
    axes["l"].semilogy(rounds, np.maximum(fit.loss, 1e-3), "o-", color="0.2")
    axes["l"].set(ylabel="loss (chi-squared)", title=f"Search by {fit.method}")
    axes["p"].sharex(axes["l"])
    for name, values in fit.history.items():
        axes["p"].plot(rounds, np.array(values) / (fit.parameters[name].estimate or 1), ".-", label=name)
    axes["p"].set(xlabel="round", ylabel="value / estimate")
    axes["p"].locator_params(axis="x", integer=True)
    axes["p"].legend(fontsize="x-small", frameon=False)
    found = [f"{name} {written(value)}" for name, value in fit.parameters.items()]
    figure.suptitle(
        "\n".join(",   ".join(found[i : i + 2]) for i in range(0, len(found), 2)), fontsize="medium"
    )
    # A figure travels without the text that was printed beside it.
    if doubts := [text for start, text in _DOUBTS.items() if any(w.startswith(start) for w in fit.warnings)]:
        figure.supxlabel(". ".join(doubts) + ".", color="C3")
    return figure


def _draw_curves(axes: "Axes", curves: np.ndarray, title: str, color: str) -> None:
    for number, curve in enumerate(curves[..., :2] - curves[..., :2].mean((0, 1))):
        axes.plot(*curve.T, color=color, alpha=0.15 + 0.85 * (number / len(curves)) ** 2, linewidth=1)
    axes.set(aspect="equal", xlabel="x (µm)", ylabel="y (µm)", title=title)
    half = 1.1 * max(np.abs(axes.dataLim.get_points()).max(), *(np.abs(axes.get_xlim()) / 1.1))
    axes.set(xlim=(-half, half), ylim=(-half, half))


def _draw_summaries(values: "Axes", misses: "Axes", fit: ModelFit) -> None:
    data, model, error = np.array(
        [[row[key] for key in ("data", "model", "error")] for row in fit.summaries.values()]
    ).T
    places = np.arange(len(data))
    values.errorbar(places, model, 2 * error, fmt="_", color="C3", markersize=9, label="model ± 2 errors")
    values.plot(places, data, ".", color="k", label="data", zorder=3)
    values.set(ylabel="summary", yscale="log" if min(data.min(), model.min()) > 0 else "linear")
    values.legend(frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
    misses.sharex(values)
    misses.axhspan(-2, 2, color="0.92")
    misses.plot(places, (data - model) / error, ".", color="k")
    misses.set(ylabel="(data − model) / error")
    first, ticks = 0, {}
    for name, rows in groupby(fit.summaries, key=lambda label: label.partition("[")[0]):
        count = len(list(rows))
        ticks[first + (count - 1) / 2] = name
        first += count
        for axes in (values, misses):
            axes.axvline(first - 0.5, color="0.8", linewidth=0.6)
    misses.set_xticks(list(ticks), list(ticks.values()), rotation=30, ha="right")
    misses.set_xlim(-0.5, first - 0.5)
    values.tick_params(labelbottom=False)
