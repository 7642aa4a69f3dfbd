"""A figure of a rigidity fit: the traces, and their mode spectrum against the fitted model's."""

import math
from typing import TYPE_CHECKING

import numpy as np

from cytojax.inference.reporting import Estimate
from cytojax.inference.rigidity.result import NOT_THERMAL, UNDETERMINED, RigidityFit
from cytojax.traces.traces import Traces

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_FILAMENTS = 36
_MOST_FRAMES = 25
_LONGEST_NAME = 16


def plot_fit(traces: Traces, fit: RigidityFit) -> "Figure":
    """Draw the traces beside the measured and fitted mode spectra.

    The figure belongs to no window: save it with `savefig`, or let a notebook show it.
    """
    from cytojax.plot.figure import Figure

    figure = Figure(figsize=(11, 5.2), layout="constrained")
    axes = figure.subplot_mosaic("ts;tr", height_ratios=(3, 1))
    _draw_traces(axes["t"], traces)
    _draw_spectrum(axes["s"], axes["r"], fit)
    title = f"persistence length {written(fit.persistence_length)} µm"
    if fit.rigidity is not None:
        title = f"rigidity {written(fit.rigidity)} pN µm², {title}"
    figure.suptitle(title[0].upper() + title[1:])
    # A figure travels without the text that was printed beside it.
    doubts = [
        doubt for doubt in (NOT_THERMAL, UNDETERMINED) if any(w.startswith(doubt) for w in fit.warnings)
    ]
    if doubts:
        figure.supxlabel(". ".join(doubts) + ".", color="C3")
    return figure


def written(value: Estimate) -> str:
    estimate, low, high = (f"{float(f'{x:.3g}'):g}" for x in (value.estimate, value.low, value.high))
    return f"{estimate} ({low} to {high})".replace("inf", "∞")


def _draw_traces(axes: "Axes", traces: Traces) -> None:
    """Each filament in a cell of its own, as they may come from different images, at one scale."""
    from matplotlib.collections import LineCollection

    shown = min(len(traces.names), _MOST_FILAMENTS)
    groups = []
    for filament in range(shown):
        members = np.flatnonzero(traces.filament == filament)
        curves = [traces.curve(i)[:, :2] for i in members[:: math.ceil(len(members) / _MOST_FRAMES)]]
        groups.append([curve - curve.mean(axis=0) for curve in curves])
    boxes = np.array([[points.min(axis=0), points.max(axis=0)] for points in map(np.concatenate, groups)])
    cell = 1.2 * (boxes[:, 1] - boxes[:, 0]).max()
    columns = math.ceil(math.sqrt(shown))
    for i, (curves, box) in enumerate(zip(groups, boxes, strict=True)):
        centre = cell * np.array([i % columns + 0.5, (shown - 1) // columns - i // columns + 0.5])
        placed = [curve - box.mean(axis=0) + centre for curve in curves]
        alpha = max(0.3, 1 / len(curves))
        axes.add_collection(LineCollection(placed, colors=f"C{i % 10}", linewidths=0.8, alpha=alpha))
        name = "".join(c if c.isprintable() else " " for c in traces.names[i])
        name = name if len(name) <= _LONGEST_NAME else f"…{name[1 - _LONGEST_NAME :]}"
        x, y = centre + cell * np.array([-0.47, 0.47])
        axes.text(x, y, name, va="top", fontsize=7, color="0.35", parse_math=False, usetex=False)
    axes.set(xlim=(0, columns * cell), ylim=(0, math.ceil(shown / columns) * cell), aspect="equal")
    which = "Traces" if shown == len(traces.names) else f"The first {shown} of {len(traces.names)} filaments"
    axes.set(xlabel="x (µm)", ylabel="y (µm)", title=f"{which}, each moved to its own place")


def _draw_spectrum(axes: "Axes", ratio_axes: "Axes", fit: RigidityFit) -> None:
    from matplotlib.ticker import LogLocator

    s = fit.spectrum
    q, measured, error, model = (np.array(values) for values in (s.wavenumber, s.measured, s.error, s.model))
    ideal = 1 / (fit.persistence_length.estimate * q**4)
    # Two standard errors each way, as factors, since a variance cannot go below zero.
    bars = measured * np.abs(np.expm1(np.outer([-2, 2], error / model)))
    axes.errorbar(q, measured, bars, fmt="o", color="k", ms=4, label="measured")
    axes.plot(q, model, color="C3", label="fitted model")
    axes.plot(q, ideal, "--", color="C0", label="thermal bending alone")
    axes.plot(q, s.noise, ":", color="0.4", label="tracking noise")
    axes.set(xscale="log", yscale="log", ylabel="mode variance (µm³)", title="Mode spectrum")
    axes.set_ylim(bottom=model.min() / 20)
    axes.legend(frameon=False)
    axes.tick_params(labelbottom=False, which="both", axis="x")

    ratio_axes.errorbar(q, measured / model, bars / model, fmt="o", color="k", ms=4)
    ratio_axes.axhline(1, color="C3")
    ratio_axes.set_ylim(top=min(ratio_axes.get_ylim()[1], 2 * max(1, (measured / model).max())))
    ratio_axes.set(xscale="log", xlim=axes.get_xlim(), xlabel="wavenumber (1/µm)", ylabel="ratio to model")
    ratio_axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ratio_axes.xaxis.set_major_formatter("{x:g}")
    ratio_axes.tick_params(labelbottom=False, which="minor", axis="x")
