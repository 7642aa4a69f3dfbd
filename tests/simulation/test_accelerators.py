import jax
import pytest

import cytojax as cj
from benchmarks.reference_systems import aster3d, network, spiral


@pytest.mark.slow
@pytest.mark.parametrize("build", [spiral, network, aster3d])
def test_the_step_lowers_for_cuda_and_never_calls_the_host(build):
    text = jax.jit(cj.step).trace(build(), jax.random.key(0)).lower(lowering_platforms=("cuda",)).as_text()
    assert "stablehlo.while" in text and "callback" not in text and "lapack" not in text
