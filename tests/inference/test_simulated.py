import jax
import jax.numpy as jnp
import numpy as np
import pytest

import cytojax as cj
from cytojax.inference import simulated_model
from cytojax.inference.matching import Sums, match_summaries
from cytojax.inference.rigidity.prepare import prepare
from cytojax.inference.simulated_clips import cut_into_clips
from cytojax.inference.summaries import mode_amplitudes
from fitting.synthetic import Experiment, record


@pytest.mark.slow
def test_a_blurred_bent_and_flipped_movie_is_fitted_from_far_off(monkeypatch):
    monkeypatch.setattr(simulated_model, "_MOST_SIMULATED_FRAMES", 2000)
    truth = Experiment(
        length=5, spacing=0.5, frames=96, filaments=8, exposure=0.02, bend=0.5, flips=0.3, drops=0.1
    )
    lines = []
    with jax.enable_x64(False):
        fit = cj.fit_rigidity(
            record(truth, 0),
            temperature="25C",
            exposure=0.02,
            method="simulation",
            initial_rigidity=5 * truth.rigidity,
            progress=lines.append,
        )
    assert f"{5 * truth.persistence_length:.4g}" in lines[1] and not fit.warnings
    assert fit.rigidity.low < truth.rigidity < fit.rigidity.high < 1.6 * fit.rigidity.low
    assert fit.noise.low < truth.noise < fit.noise.high
    assert sum(row.rigidity.low < truth.rigidity < row.rigidity.high for row in fit.filaments) >= 6
    spectrum = fit.spectrum
    assert (np.abs(np.subtract(spectrum.measured, spectrum.model)) < 4 * np.array(spectrum.error)).all()


def test_matching_finds_any_models_parameters_with_their_true_error():
    def squares(seed, log_scales, count):
        draws = np.random.default_rng(seed).normal(size=(count, 3))
        return Sums((draws * jnp.exp(jnp.append(log_scales, log_scales.sum()))) ** 2, np.ones((count, 3)))

    truth, bounds = np.array([0.3, -1.0]), (np.full(2, -9.0), np.full(2, 9.0))
    data = squares(0, truth, 400)
    match, settled = match_summaries(
        lambda p: (squares(1, p, 1600), True), data, truth + 3, *bounds, lambda *_: None
    )
    errors = np.sqrt(np.diag(match.covariance(np.zeros(400))))
    assert settled and (np.abs(match.parameters - truth) < 3 * errors).all()
    # A log scale has the variance 1 / 2n, and the third summary takes a third off it.
    np.testing.assert_allclose(errors, np.sqrt((1 / 800 + 1 / 3200) * 2 / 3), rtol=0.25)
    with pytest.raises(cj.FitError, match="starting values"):
        match_summaries(lambda p: (squares(1, p, 16), False), data, truth, *bounds, lambda *_: None)


@pytest.mark.parametrize("dim", [2, 3])
def test_each_mode_of_a_stiff_wormlike_chain_has_the_variance_one_over_lp(dim):
    points = cj.Fibers.straight(length=8, rigidity=2, segmentation=0.2, count=4000, dim=dim).equilibrated(
        0, 0.005
    )
    padded = np.pad(points.points, [(0, 0), (0, 3), (0, 0)])
    amplitudes = jax.jit(mode_amplitudes, static_argnums=2)(padded, np.tile(np.arange(44) < 41, (4000, 1)), 4)
    np.testing.assert_allclose((amplitudes**2).sum(-1).mean(0), 1 / 400, rtol=4 * np.sqrt(2 / 4000))


def test_clips_keep_every_curve_in_its_own_frame():
    traces = record(Experiment(filaments=2, frames=70, drops=0.2), 0)
    clips = cut_into_clips(prepare(traces))
    assert clips.curves_used.sum() == clips.traced[..., 0].sum() == len(traces)
    frames = np.flatnonzero(clips.traced[0, :, 0])
    assert frames.tolist() == (traces.frame[: len(frames)] - traces.frame[0]).tolist()


def test_what_the_method_cannot_simulate_is_refused():
    movie = record(Experiment(filaments=1, frames=6), 0)
    curves = [movie.curve(i) for i in range(6)]
    uneven = cj.Traces.from_curves(
        curves, filament=[1] * 6, frame=range(6), time=[0, 0.1, 0.25, 0.35, 0.45, 0.6]
    )
    with pytest.raises(cj.InputError, match="--method likelihood"):
        cj.fit_rigidity(uneven, method="simulation")
    with pytest.raises(cj.InputError, match="Leave the exposure out"):
        cj.fit_rigidity(cj.Traces.from_curves(curves), method="simulation", exposure=0.01)
