"""Fits of models whose events compile in seconds, to data drawn with NumPy."""

import json
import re

import numpy as np
import pytest

import cytojax as cj
from benchmarks.event_systems import adding
from benchmarks.event_systems import adding_experiment as experiment
from benchmarks.event_systems import drawn_gains as drawn

# A rate and a size are strongly tied in these data.
pytestmark = pytest.mark.filterwarnings("ignore:The data barely separate")

FREE = ["tip:on_rate", "tip:size"]


def holds(estimate, truth):
    """Within three standard errors, by factors."""
    return abs(np.log(estimate.estimate / truth)) < 3 * np.log(estimate.high / estimate.low) / 3.92 < 0.6


@pytest.mark.parametrize("method", ["auto", "ensemble"])
def test_a_rate_and_a_size_come_back(method):
    fit = cj.fit_model(experiment(drawn(0, rows=150)), FREE, method=method, members=480)
    assert holds(fit.parameters["tip:on_rate"], 2) and holds(fit.parameters["tip:size"], 0.1)
    assert fit.converged and fit.method == method.replace("auto", "gradient")
    assert fit.correlations[0, 1] < -0.9 and fit.loss[-1] < fit.loss[0] / 5
    assert set(json.loads(json.dumps(fit.to_dict(), allow_nan=False))["parameters"]) == set(FREE)
    assert len(cj.plot_model_fit(fit).axes) == 4


@pytest.mark.parametrize("method", ["gradient", "ensemble"])
def test_a_product_gives_the_warning_and_no_narrow_intervals(method):
    with pytest.warns(cj.CytojaxWarning, match="cannot separate tip:on_rate and tip:concentration"):
        fit = cj.fit_model(
            experiment(drawn(1, size=0.2)), ["tip:on_rate", "tip:concentration"], method=method
        )
    first, second = fit.parameters.values()
    assert (first.low, first.high, second.low, second.high) == (0, np.inf, 0, np.inf)
    assert first.estimate * second.estimate == pytest.approx(2, rel=0.12)
    power = re.search(r"tip:on_rate × tip:concentration\^(\S+)", fit.warnings[0])[1]
    assert float(power) == pytest.approx(1, abs=0.25)


def test_a_prior_on_one_factor_bounds_the_other():
    free = {"tip:on_rate": cj.Free(), "tip:concentration": cj.Free(prior=(3.2, 5))}
    with pytest.warns(cj.CytojaxWarning, match="cannot separate"):
        fit = cj.fit_model(experiment(drawn(1, size=0.2)), free)
    assert holds(fit.parameters["tip:on_rate"], 0.5)
    assert fit.parameters["tip:concentration"].low == pytest.approx(3.2, rel=0.01)


@pytest.mark.slow
def test_experiments_share_what_is_not_given_a_name():
    both = {"slow": experiment(drawn(2, rate=1)), "fast": experiment(drawn(3, rate=4))}
    fit = cj.fit_model(both, ["slow/tip:on_rate", "tip:size", "fast/tip:on_rate"])
    assert all(map(holds, fit.parameters.values(), (1, 0.1, 4)))


def test_a_bound_and_a_wrong_model_are_reported():
    with pytest.warns(cj.CytojaxWarning) as caught:
        fit = cj.fit_model(
            experiment(drawn(4)), {"tip:on_rate": cj.Free(high=1.2), "tip:size": cj.Free(high=0.3, low=0.2)}
        )
    text = " ".join(str(warning.message) for warning in caught)
    assert "tip:size ended on its bound" in text and "does not match the data" in text
    assert fit.parameters["tip:size"].low == pytest.approx(0.2)


def test_an_interrupted_fit_resumes_to_the_same_result(tmp_path):
    def interrupt(line):
        if line.startswith("Round 2"):
            raise KeyboardInterrupt

    options, lines = {"method": "ensemble", "checkpoint": tmp_path / "fit.npz"}, []
    with pytest.raises(KeyboardInterrupt):
        cj.fit_model(experiment(drawn(0)), FREE, progress=interrupt, **options)
    resumed = cj.fit_model(experiment(drawn(0)), FREE, progress=lines.append, **options)
    assert lines[0] == "Resuming after round 1."
    assert resumed.to_dict() == cj.fit_model(experiment(drawn(0)), FREE, method="ensemble").to_dict()
    with pytest.raises(cj.InputError, match="other data"):
        cj.fit_model(experiment(drawn(1)), FREE, **options)
    options["checkpoint"].write_text("notes")
    with pytest.raises(cj.InputError, match="not the checkpoint"):
        cj.fit_model(experiment(drawn(0)), FREE, **options)
    assert options["checkpoint"].read_text() == "notes"


@pytest.mark.slow
def test_a_parameter_that_no_derivative_reaches_is_fitted_by_ensembles():
    """A length either passes a mark or does not, so the derivative in the size of a subunit is zero."""
    marks = experiment(drawn(5), summaries=[lambda row: row[:, None] > np.array([0.45, 0.85, 1.65])])
    free = {"tip:on_rate": cj.Free(prior=(1.9, 2.1)), "tip:size": cj.Free(start=0.15)}
    with pytest.warns(cj.CytojaxWarning, match="cannot separate"):
        fit = cj.fit_model(marks, free)
    assert fit.method == "ensemble" and "tip:size misses its effect" in fit.fallback
    assert fit.parameters["tip:size"].estimate == pytest.approx(0.1, rel=0.15)


def test_the_error_of_a_mean_is_that_of_the_data_and_the_runs():
    gains = experiment(drawn(6, rate=1, size=0.2, rows=100), summaries=[lambda row: row[2]])
    rate = cj.fit_model(gains, ["tip:on_rate"], members=400).parameters["tip:on_rate"]
    # A row counts 8 events on average, and the model is allowed an error of 1%.
    expected = np.sqrt(1 / 800 + 1 / 3200 + 0.01**2)
    assert np.log(rate.high / rate.low) / 3.92 == pytest.approx(expected, rel=0.25)


class Saturating(cj.AbstractGrowth):
    """Approaches a length of 3 by Euler's rule, whose error is in proportion to the time step."""

    pace: float

    def step(self, end, dice):
        return self.pace * (3 - end.length) * dice.time_step, end.state


@pytest.mark.parametrize("time", [2.0, 2.125], ids=["doubled steps", "halved steps"])
def test_the_error_of_the_time_step_is_taken_out(time):
    rod = cj.Fibers.straight(length=1, rigidity=1, segmentation=1000)
    system = cj.System(
        {"rod": rod, "tip": Saturating(cj.plus_end("rod"), pace=0.4)}, time_step=0.125, viscosity=1
    )
    exact = cj.Experiment(system, [2 * np.exp(-0.8 * time)] * 2, observe=missing, times=time, mechanics=False)
    raw, fit = (cj.fit_model(exact, ["tip:pace"], extrapolate=flag) for flag in (False, True))
    euler, pace = -np.expm1(-0.8 * 0.125) / 0.125, fit.parameters["tip:pace"]
    assert raw.parameters["tip:pace"].estimate == pytest.approx(euler, rel=2e-3) and not raw.time_step_bias
    assert raw.parameters["tip:pace"].high < 0.8 and pace.low < 0.8 < pace.high
    # What is left is of second order in pace × time step, which is 0.1.
    assert pace.estimate == pytest.approx(0.8, rel=1.5 * 0.1**2)
    assert pace.estimate + fit.to_dict()["time_step_bias"]["tip:pace"] == pytest.approx(euler, rel=2e-3)
    assert "tip:pace is corrected by 0.0" in repr(fit)


def test_an_observer_that_relies_on_the_time_step_is_left_at_it():
    def steps_grown(system):
        return (system["rod:length"][0] - 1) / system.time_step

    rod = cj.Fibers.straight(length=1, rigidity=1, segmentation=1000)
    parts = {"rod": rod, "tip": cj.Growth(cj.plus_end("rod"), growing_speed=0.1)}
    system = cj.System(parts, time_step=0.5, viscosity=1)
    counted = cj.Experiment(system, [0.8, 0.8], observe=steps_grown, times=2, mechanics=False)
    fit = cj.fit_model(counted, ["tip:growing_speed"])
    assert fit.parameters["tip:growing_speed"].estimate == pytest.approx(0.2, rel=2e-3)
    assert not fit.time_step_bias


def test_a_model_that_is_exact_at_any_time_step_is_not_corrected():
    rod = cj.Fibers.straight(length=1, rigidity=1, segmentation=1000)
    parts = {"rod": rod, "tip": cj.Growth(cj.plus_end("rod"), growing_speed=0.1)}
    system = cj.System(parts, time_step=0.5, viscosity=1)
    exact = cj.Experiment(system, [1.0, 1.0], observe=missing, times=5, mechanics=False)
    fit = cj.fit_model(exact, ["tip:growing_speed"], method="ensemble", extrapolate=True)
    assert not fit.time_step_bias and holds(fit.parameters["tip:growing_speed"], 0.2)


def missing(system):
    return 3 - system["rod:length"][0]


def test_a_fit_shows_a_bar_and_then_a_table(capsys):
    fit = cj.fit_model(experiment(drawn(0)), FREE, method="ensemble", progress=True)
    assert re.search(r"Fitting: [1-9]\d+ runs", capsys.readouterr().err)
    assert re.search(r"tip:on_rate +\d\.\d\d +\d\.\d\d to \d\.\d\d +1/s", repr(fit))
    assert "<td" in fit._repr_html_() and not fit.time_step_bias
    with pytest.raises(cj.InputError, match="progress: expected True"):
        cj.fit_model(experiment(drawn(0)), FREE, progress="yes")


def test_failing_simulations_are_an_error():
    with pytest.raises(cj.FitError, match="rate is negative"):
        cj.fit_model(experiment(drawn(0), adding(concentration=-1.0)), FREE)


@pytest.mark.parametrize(
    ("options", "free", "message"),
    [
        ({}, ["tip:on_rat"], "tip:on_rate"),
        ({}, ["tip:size", "tip:size"], "twice"),
        ({}, ["hot/tip:size"], "no experiment 'hot'"),
        ({}, ["tip:max_length"], "infinite"),
        ({}, {"tip:size": cj.Free(low=1)}, "outside its bounds"),
        ({}, {"tip:size": cj.Free(start=0)}, "no scale"),
        ({}, {"tip:size": (0, 1)}, "must be a Free"),
        ({"times": [1, 2]}, FREE, r"shape \(2,\)"),
        ({"times": [3, 2, 1]}, FREE, "must increase"),
        ({"summaries": ["speed"]}, FREE, "for traces"),
        ({"summaries": [lambda row: np.mean(np.asarray(row))]}, FREE, "jax.numpy"),
        ({"camera": cj.Camera()}, FREE, "no use"),
    ],
)
def test_mistakes_are_named(options, free, message):
    with pytest.raises(cj.InputError, match=message):
        cj.fit_model(experiment(drawn(0), **options), free)
