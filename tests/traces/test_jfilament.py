import numpy as np
import pytest

from cytojax.errors import InputError
from cytojax.traces.read import read_traces

CALIBRATION = {"pixel_size": 0.1, "frame_interval": 0.5}
BLOCK = "".join(f"{frame}\t{p}\t{10.5 + 4 * p}\t{frame + p * p}\t0\n" for frame in (1, 3) for p in range(3))
SNAKES = f"gamma\t800.0\nalpha\t15.0\n#\n0\n{BLOCK}#\n1\n{BLOCK}#\n0\n#\n0\n{BLOCK}"


@pytest.mark.parametrize(
    "content",
    [
        SNAKES,
        SNAKES.replace("\n", "\t\t\r\n\r\n").encode("utf-16"),
        SNAKES.replace(".", ","),
        SNAKES.replace("\t", ",").replace("\n", ",,\n"),
        SNAKES.replace("\t", ";").replace(".", ","),
        SNAKES.replace("\n3\t0", "\n# refocused\n3\t0"),
    ],
)
def test_open_snakes_are_read_and_the_others_noted(read, content):
    traces = read(content, **CALIBRATION)
    assert traces.names == ("1", "4")
    assert traces.time.tolist() == [0, 1, 0, 1]
    np.testing.assert_allclose(traces.curve(3), [[1.05, 0.3], [1.45, 0.4], [1.85, 0.7]])
    assert "1 filament(s) with no points" in traces.notes[0]
    assert "2 curve(s) that are closed loops" in traces.notes[1]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("14.5\t2\t0", "14.5\t2", "line 6: .* does not belong"),
        ("14.5", "wide", "line 6: 'wide' in the x column"),
        ("\n3\t0", "\n#\n3\t0", "line 9: .* does not belong"),
        ("#\n1\n", "", "line 11: point 0 is already given"),
    ],
)
def test_damage_is_named(read, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read(SNAKES.replace(old, new, 1), **CALIBRATION)


def test_reference_microtubules(shared_traces):
    traces = read_traces(
        shared_traces / "microtubules_jfilament.txt", pixel_size="107nm", frame_interval="0.1s"
    )
    assert (len(traces), len(traces.names), traces.notes) == (1200, 6, ())
    assert np.linalg.norm(np.diff(traces.curve(0), axis=0), axis=1).sum() == pytest.approx(30, rel=0.02)
