import pytest


@pytest.fixture(scope="module", autouse=True)
def bounds_checks():
    """Kernels that are traced here check every index."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("NUMBA_BOUNDSCHECK", "1")
        patch.delenv("CYTOJAX_BACKEND", raising=False)
        yield
