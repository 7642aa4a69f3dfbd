import pytest

from cytojax.kernels.backend import library_for


@pytest.fixture(scope="module", autouse=True)
def bounds_checks():
    """Kernels that are traced here check every index."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("NUMBA_BOUNDSCHECK", "1")
        patch.delenv("CYTOJAX_BACKEND", raising=False)
        assert library_for("kernels", 2).target.checked
        yield
