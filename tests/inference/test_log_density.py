"""The thermal log-density: equal to the NumPy likelihood, differentiable, and fit for a sampler."""

import jax
import numpy as np
import pytest
from manual import ROOT, blocks_of

import cytojax as cj
from fitting.synthetic import Experiment, record


@pytest.mark.parametrize(
    "experiment",
    [
        Experiment(filaments=2, frames=12, exposure=0.05, drops=0.2, bend=0.3),
        Experiment(filaments=12, frames=1, dim=3),
    ],
    ids=["movies", "snapshots"],
)
def test_it_is_the_numpy_likelihood_and_has_its_gradient(experiment):
    density = cj.thermal_log_density(record(experiment, 0))
    position = {name: value + 0.1 for name, value in density.start.items()}

    def reference(position):
        return density._problem.model.log_density(np.asarray(density.parameter_values(position)[0])).sum()

    value, slopes = jax.jit(jax.value_and_grad(density.log_likelihood))(position)
    assert value == pytest.approx(reference(position), rel=1e-9)
    for name, z in position.items():
        difference = (reference(position | {name: z + 1e-5}) - reference(position | {name: z - 1e-5})) / 2e-5
        assert slopes[name] == pytest.approx(difference, rel=1e-4, abs=1e-4)
    with pytest.raises(cj.InputError, match="log_noise"):
        density({"log_persistence_length": 1.0})


@pytest.mark.slow
def test_the_blackjax_example_agrees_with_the_profile_likelihood(monkeypatch):
    pytest.importorskip("blackjax")
    reading, sampling = (code for _, code, _ in blocks_of("docs/guides/sample-the-posterior.md"))
    monkeypatch.chdir(ROOT)
    exec(reading, names := {})
    names["traces"] = record(Experiment(filaments=2, frames=20, spacing=0.8), 1)
    exec(sampling, names)
    logs = np.log(names["samples"]["persistence_length"])
    profile = cj.fit_rigidity(names["traces"], exposure=0).persistence_length
    error = np.log(profile.high / profile.low) / 3.92
    # The chain's 400 draws are worth 100 independent ones or more.
    assert abs(logs.mean() - np.log(profile.estimate)) < 3 * error / np.sqrt(100) + error**2
    assert logs.std() == pytest.approx(error, rel=3 / np.sqrt(2 * 100))
