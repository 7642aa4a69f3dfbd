"""The `simulation` method, from prepared traces to findings."""

from collections.abc import Callable

import jax
import numpy as np
from scipy.special import chdtrc, chdtri, stdtrit

from cytojax.errors import InputError
from cytojax.inference.estimate import Estimate
from cytojax.inference.matching import Match, Sums, match_summaries
from cytojax.inference.rigidity.diagnostics import signs_of_driving
from cytojax.inference.rigidity.prepare import Prepared
from cytojax.inference.rigidity.result import Findings, ModeSpectrum
from cytojax.inference.simulated_clips import cut_into_clips
from cytojax.inference.simulated_model import LOG_MOBILITY, LOG_NOISE, LOG_PERSISTENCE, Experiment

_KNOWN_DRAG = 0.35  # standard error of its logarithm
_GROSS_MISFIT, _SURE = 5.0, 1e-4


def fit_by_simulation(
    prepared: Prepared,
    exposure: float | None,
    initial: float | None,
    seed: int,
    report: Callable[[str], None],
) -> Findings:
    """Fit with the exposure in s, or None to fit it too. `initial` is a persistence length in µm."""
    if exposure and prepared.frame_interval is None:
        raise InputError(
            "exposure: snapshots do not show how fast filaments move, so their blur cannot be simulated. "
            "Leave the exposure out."
        )
    clips = cut_into_clips(prepared)
    experiment = Experiment(clips, prepared.frame_interval, exposure, seed)

    def tell(evaluations: int, match: Match) -> None:
        length = np.exp(match.parameters[LOG_PERSISTENCE])
        report(
            f"Run {evaluations}: persistence length {length:.4g} µm, chi-squared {match.chi_squared():.1f}"
        )

    report(f"Compiling a simulation of {experiment.enacted.size} filaments, and its derivatives")
    with jax.enable_x64(True):
        data = jax.device_get(jax.jit(experiment.summaries)(clips.curves, clips.traced))
        match, settled = match_summaries(experiment, data, *experiment.start_and_bounds(data, initial), tell)

    errors, filaments = np.sqrt(np.diag(match.covariance(clips.filament))), np.unique(clips.filament)
    reach = stdtrit(len(filaments) - 1, 0.975) if len(filaments) > 2 else 1.96

    def estimate(index: int) -> Estimate:
        return Estimate(
            *np.exp(match.parameters[index] + reach * errors[index] * np.array([0, -1, 1])).tolist()
        )

    activity, freedom = signs_of_driving(prepared.filaments), max(1, len(match.residual) - len(errors))
    if match.chi_squared() > _GROSS_MISFIT * freedom and chdtrc(freedom, match.chi_squared()) < _SURE:
        activity.append("no simulated thermal filament matches their bending modes")
    movie = prepared.frame_interval is not None
    unused = sum(len(f.curves) for f in prepared.filaments) - int(clips.curves_used.sum())
    own = _own_estimates(match, experiment)
    return Findings(
        persistence_length=estimate(LOG_PERSISTENCE),
        noise=estimate(LOG_NOISE),
        filaments=[
            (prepared.filaments[i].name, int(clips.curves_used[i]), prepared.filaments[i].length, own[i])
            for i in own
        ],
        mobility=float(np.exp(match.parameters[LOG_MOBILITY]))
        if movie and errors[LOG_MOBILITY] < _KNOWN_DRAG
        else None,
        exposure=float(experiment.exposure_at(match.parameters)) if movie else exposure,
        spectrum=_spectrum(match, experiment),
        left_out={"with too few points, or with no other frame of their movie near them": unused},
        activity=activity,
        limit="Trace more filaments or frames, pass --exposure, or use the more precise --method likelihood.",
        warnings=[] if settled else ["The descent did not settle. Start it again from this rigidity."],
    )


def _own_estimates(match: Match, experiment: Experiment) -> dict[int, Estimate]:
    """Each filament's persistence length, to first order in 1/Lp, with the other parameters as pooled."""
    slope = -match.jacobian[:, LOG_PERSISTENCE]
    gain = match.weights @ slope / (slope @ match.weights @ slope)
    variance_of_one, pooled = gain @ match.noise_of(1) @ gain, np.exp(match.parameters[LOG_PERSISTENCE])
    owners, estimates = experiment.clips.filament, {}
    for filament in np.unique(owners):
        mine, twins = owners == filament, owners[experiment.enacted.ravel()] == filament
        twins |= not twins.any()
        with np.errstate(invalid="ignore"):
            measured, expected = (
                Sums(*(values[rows] for values in sums)).mean()
                for sums, rows in ((match.data, mine), (match.simulated, twins))
            )
        softness = 1 + np.nansum(gain * (measured / expected - 1))
        # A mean square has about a chi-squared distribution, whose freedom follows from its variance.
        freedom = 2 / (variance_of_one * (1 / mine.sum() + 1 / twins.sum()))
        factors = np.array([1, *chdtri(freedom, [0.975, 0.025]) / freedom])
        found = (pooled / softness * factors).tolist() if softness > 0 else [np.inf, 0.0, np.inf]
        estimates[int(filament)] = Estimate(*found)
    return estimates


def _spectrum(match: Match, experiment: Experiment) -> ModeSpectrum:
    summaries, length = experiment.summaries, np.median(experiment.clips.length)
    wavenumber = (np.arange(summaries.modes) + 1.5) @ summaries.bands * np.pi / length
    model = match.simulated.mean()
    error = model * np.sqrt(np.diag(match.noise_of(len(match.data.totals))))
    noise = model * np.clip(match.jacobian[:, LOG_NOISE] / 2, 0, 1)
    longest_lag = (
        values[-len(wavenumber) :] / wavenumber**4 for values in (match.data.mean(), error, model, noise)
    )
    return ModeSpectrum(tuple(wavenumber.tolist()), *(tuple(values.tolist()) for values in longest_lag))
