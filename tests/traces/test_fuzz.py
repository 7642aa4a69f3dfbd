"""However a file is damaged, reading gives sound traces or an InputError."""

import io
import os
import random
import re

import numpy as np
import pytest
from scipy.io import savemat

from cytojax.errors import InputError

ROUNDS = int(os.environ.get("CYTOJAX_FUZZ_ROUNDS", "400"))
PIECES = [
    *'\n\r\t ,;"#.-01\0µ',
    "",
    "nan",
    "1e300",
    "1e-320",
    "9e17",
    "-9e15",
    "x",
    "y",
    "z",
    "time",
    "\n#\n",
]
GRID = [(f, k, p) for f in (1, 2) for k in range(6) for p in range(3)]


def easyworm():
    file = io.BytesIO()
    savemat(file, {"bsplines_norm": {"bspline": np.arange(40).reshape(2, 20) ** 2}}, do_compression=False)
    # The rest of the header is the date of saving.
    return b"MATLAB 5.0".ljust(116) + file.getvalue()[116:]


SAMPLES = {
    "frames and times": (
        "filament,frame,time_s,x_um,y_um\n"
        + "".join(f"{f},{k},{k / 30:.2f},{p}.5,{k}\n" for f, k, p in GRID),
        {},
    ),
    "bare times": (
        "id;point;t;x;y;z\n" + "".join(f"{f};{p};{k},5;{p};{k};{p}\n" for f, k, p in GRID),
        {"pixel_size": 0.1, "frame_interval": 1},
    ),
    "jfilament": (
        "alpha\t15\n#\n0\n" + "".join(f"{k}\t{p}\t{p}.5\t{k}\t0\n" for f, k, p in GRID if f == 1),
        {"pixel_size": 0.1, "frame_interval": 1},
    ),
    "easyworm": (easyworm(), {}),
}


def damaged(data, rng):
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(data) + 1)
        piece = rng.choice(PIECES).encode() if rng.random() < 0.8 else rng.randbytes(2)
        cells = re.findall(rb"[\w.]+", data)
        if cells and rng.random() < 0.3:
            # Changing a value wherever it occurs gets past the checks of consistency.
            data = data.replace(rng.choice(cells), piece)
        else:
            data = data[:start] + piece + data[start + rng.choice([0, 1, 1, 2, 30, 1000]) :]
    return data


@pytest.mark.filterwarnings("error", "ignore::cytojax.errors.CytojaxWarning")
@pytest.mark.parametrize(("sample", "calibration"), SAMPLES.values(), ids=SAMPLES)
def test_damaged_files(read, sample, calibration):
    data = sample if isinstance(sample, bytes) else sample.encode()
    rng = random.Random(0)
    refused = 0
    # Reading a MATLAB file starts a process, which is slow.
    rounds = ROUNDS // 50 if isinstance(sample, bytes) else ROUNDS
    for _ in range(rounds):
        try:
            traces = read(damaged(data, rng), **calibration)
        except InputError as error:
            assert "traces.dat: " in str(error)
            refused += 1
            continue
        assert np.isfinite(traces.points).all() and (np.diff(traces.offsets) >= 2).all()
        if traces.time is not None:
            assert (np.diff(traces.time)[np.diff(traces.filament) == 0] > 0).all()
    assert 0 < refused < rounds
