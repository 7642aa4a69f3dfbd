"""A fit that the release began goes on from its checkpoint."""

import shutil

import pytest
from released.fit_rods import FREE, HERE, OPTIONS, SPEED, traces

import cytojax as cj


@pytest.mark.slow
def test_a_fit_to_traces_resumes_with_the_summaries_that_it_began_with(tmp_path):
    checkpoint, lines = shutil.copy(HERE / "fit_rods.npz", tmp_path), []
    scene = cj.load_scene(HERE / "fit_rods.cym")
    fit = cj.fit_scene(scene, traces(), FREE, checkpoint=checkpoint, progress=lines.append, **OPTIONS)
    assert lines[0] == "Resuming after round 2." and fit.converged and len(fit.loss) > 2
    assert "roughness" in fit.summaries and not any(name.startswith("path") for name in fit.summaries)
    speed = fit.parameters["tube:growing_speed"]
    # Left to finish, the release gives 0.1877.
    assert speed.estimate == pytest.approx(0.1877, rel=0.03) and speed.low < SPEED < speed.high
