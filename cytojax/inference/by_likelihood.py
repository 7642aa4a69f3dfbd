"""The `likelihood` method, from prepared traces to findings."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cytojax.inference.diagnostics import Residuals, signs_of_driving
from cytojax.inference.intervals import persistences, pooled_noise, scatter
from cytojax.inference.likelihood import P
from cytojax.inference.prepare import Prepared
from cytojax.inference.report import Findings
from cytojax.inference.spectrum import mode_spectrum
from cytojax.inference.thermal import ThermalFit, fit_thermal_model

# Drag is reported when the standard error of its logarithm is below this.
_KNOWN_DRAG = 0.35
_MANY_FAILURES = 0.15
_NOTABLE_VARIATION = 0.15


def fit_by_likelihood(
    prepared: Prepared, exposure: float | None, initial: float | None, report: Callable[[str], None]
) -> Findings:
    """Fit with the exposure in s, or None to fit it too. `initial` is a persistence length in µm."""
    fit = fit_thermal_model(prepared, exposure, initial, report)
    report("Finding the intervals")
    spread = scatter(fit)
    lengths = persistences(fit, spread[P.LOG_PERSISTENCE])

    owner = np.repeat(np.arange(len(prepared.filaments)), [len(f.curves) for f in prepared.filaments])
    frames = np.bincount(owner[np.unique(fit.series.curve)])
    failures = int((~fit.usable).sum())
    residuals = Residuals.of(fit.problem.model, lengths.parameters, lengths.group)
    activity = signs_of_driving(prepared.filaments) + residuals.signs_of_activity()
    if failures > max(2, _MANY_FAILURES * len(owner)):
        activity.append("many curves are bent far more than the rest")
    movie = fit.series.movie.any()
    known_drag = movie and spread[P.LOG_MOBILITY].error < _KNOWN_DRAG
    return Findings(
        persistence_length=lengths.pooled,
        noise=pooled_noise(fit, spread[P.NOISE_VARIANCE]),
        filaments=[
            (prepared.filaments[i].name, int(frames[i]), prepared.filaments[i].length, estimate)
            for i, estimate in lengths.own.items()
        ],
        mobility=float(np.exp(fit.best[P.LOG_MOBILITY])) if known_drag else None,
        exposure=float(fit.best[P.EXPOSURE]) if movie else exposure,
        spectrum=mode_spectrum(fit.problem.model, fit.best),
        left_out={
            "bent far more than the rest, as when tracking fails": failures,
            "too short or too few to compare": int(fit.usable.sum() - frames.sum()),
        },
        activity=activity,
        limit=_limit(fit, exposure),
        warnings=_cautions(fit, lengths.variation, [prepared.filaments[i].name for i in lengths.apart]),
    )


def _limit(fit: ThermalFit, exposure: float | None) -> str:
    """What most limits the precision, judged on the longest modes."""
    s = fit.series.select(fit.series.order == fit.series.order.min())
    moments, longest = replace(fit.problem.model, series=s).moments(fit.best), s.informative
    thermal = np.median((moments.variance - moments.noise)[longest])
    if thermal < 3 * np.median(moments.noise[longest]):
        return "Tracking noise hides the bending: trace longer filaments, or with less noise."
    if thermal * np.exp(fit.best[P.LOG_PERSISTENCE]) < 0.5:
        advice = "use a shorter exposure" if exposure else "pass --exposure, or use a shorter one"
        return f"Motion blur hides the bending: {advice}."
    if np.median(moments.decay[longest]) ** np.median(s.spread(s.size)[longest]) > 0.05:
        return "The movies end before the longest bends relax: record for longer."
    if exposure is None and s.movie.any() and np.median(moments.decay[longest]) < 0.2:
        return "The bends relax between frames, so blur cannot be told from stiffness: pass --exposure."
    return "There are too few independent shapes: trace more filaments or more frames."


def _cautions(fit: ThermalFit, variation: float, apart: list[str]) -> list[str]:
    cautions = []
    if apart:
        names = ", ".join(repr(name) for name in apart[:5]) + (", …" if len(apart) > 5 else "")
        cautions.append(
            f"The pooled value leaves out {len(apart)} of the filaments ({names}), many times stiffer or "
            "softer than the rest. They may be stuck, bundled or badly traced: fit again without them."
        )
    if variation > _NOTABLE_VARIATION:
        cautions.append(
            f"The filaments differ by about {variation:.0%}, beyond their own errors. The pooled value is "
            "that of the median filament, and its interval allows for their spread."
        )
    resolution = fit.problem.model.resolution
    if fit.smoothed:
        cautions.append(
            "The points have been smoothed or interpolated, so bends with wavelengths under "
            f"{2 * resolution:.2g} µm were not used, and the filter was fitted too. Smoothing makes "
            "filaments look stiffer, and not all of that can be undone: fit the unsmoothed points if you "
            "have them."
        )
    elif resolution:
        cautions.append(
            f"Bends with wavelengths under {2 * resolution:.2g} µm were not used: they are neither thermal "
            "nor white noise, as when a tracker smooths, interpolates or rounds its points. Smoothing "
            "makes filaments look stiffer, so fit the unsmoothed points if you have them."
        )
    if np.median(fit.series.spacing) * fit.series.directions[0] > np.exp(fit.best[P.LOG_PERSISTENCE]):
        cautions.append(
            "The points are further apart than the chains stay straight, so the persistence length is "
            "unreliable. Trace the chains with closer points."
        )
    if (fit.series.movie & (fit.series.directions > 1)).any():
        cautions.append(
            "In a 3D movie, a permanent bend that rolls about the filament's axis cannot be told from "
            "thermal bending. If the filaments have such bends, the rigidity is too low."
        )
    return cautions
