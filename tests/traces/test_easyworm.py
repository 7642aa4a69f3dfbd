import io

import numpy as np
import pytest
from scipy.io import savemat

from cytojax.errors import InputError
from cytojax.traces.read import read_traces

SPLINE = np.array([[900, 880, 850], [100, 130, 150]], dtype=np.uint16)


def saved(*splines, variable="bsplines_norm", compress=True):
    chains = np.empty((1, len(splines)), dtype=[("bspline", object)])
    for i, spline in enumerate(splines):
        chains["bspline"][0, i] = spline
    file = io.BytesIO()
    savemat(file, {variable: chains}, do_compression=compress)
    return file.getvalue()


def test_chains_are_snapshots_in_microns(read):
    traces = read(saved(SPLINE, np.empty((0, 0)), SPLINE + 1000))
    assert (traces.names, traces.time) == (("1", "3"), None)
    np.testing.assert_allclose(traces.curve(1), [[1.9, 1.1], [1.88, 1.13], [1.85, 1.15]])
    assert traces.notes == ("Left out 1 chain(s) with no points.",)


def test_a_single_chain(read):
    np.testing.assert_allclose(read(saved(SPLINE)).points, SPLINE.T / 1000)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (saved(SPLINE, variable="other"), "not from Easyworm"),
        (saved(SPLINE, SPLINE.T), r"bsplines_norm\(2\).bspline is not a 2 x N"),
        (saved("text"), "is not a 2 x N"),
        (saved(np.empty((0, 0))), "holds no chains"),
        # An unknown type code, in place of 4 for the 12 bytes of the spline, crashes SciPy.
        (saved(SPLINE, compress=False).replace(b"\4\0\0\0\x0c\0", b"\0\0\0\0\x0c\0"), "damaged"),
        (saved(SPLINE)[:-30], "damaged or cut short"),
        (saved(SPLINE).replace(b"MATLAB 5.0", b"MATLAB 7.3"), "-v7"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_matlab_files_are_refused(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_public_chains(shared_traces):
    traces = read_traces(shared_traces / "public" / "easyworm_52nm.mat")
    lengths = [np.linalg.norm(np.diff(traces.curve(i), axis=0), axis=1).sum() for i in range(len(traces))]
    assert len(lengths) == 33
    assert np.median(lengths) == pytest.approx(0.93, abs=0.01)
