import pytest

from cytojax.traces.read import read_traces


@pytest.fixture
def read(tmp_path):
    """Save text or bytes, under a name that says nothing of the format, and read them."""

    def save_and_read(content, **calibration):
        path = tmp_path / "traces.dat"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_traces(path, **calibration)

    return save_and_read
