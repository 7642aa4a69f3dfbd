"""One variable from a MATLAB file, loaded where a damaged file can do no harm."""

import pickle
import subprocess
import sys
from typing import Any

from cytojax.errors import InputError

# One wrong byte can crash SciPy's loader, and with it the user's session, so it gets its own process.
_LOADER = """
import io, pickle, sys, warnings
from scipy.io import loadmat
warnings.simplefilter("error", UserWarning)
variables = loadmat(io.BytesIO(sys.stdin.buffer.read()), variable_names=sys.argv[1:])
pickle.dump(variables.get(sys.argv[1]), sys.stdout.buffer)
"""


def is_matlab(data: bytes) -> bool:
    return data.startswith(b"MATLAB") and data[126:128] in (b"IM", b"MI")


def load_variable(data: bytes, name: str) -> Any:
    """The variable as `scipy.io.loadmat` gives it, or None if the file does not have it."""
    if data.startswith(b"MATLAB 7.3"):
        raise InputError("MATLAB's version 7.3 files cannot be read. Save it again with save(..., '-v7').")
    done = subprocess.run([sys.executable, "-P", "-c", _LOADER, name], input=data, capture_output=True)
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2] or "the loader crashed"
        raise InputError(f"this MATLAB file is damaged or cut short ({cause}). Copy or save it again.")
    # This pickle was written by the loader above, not taken from the file.
    return pickle.loads(done.stdout)
