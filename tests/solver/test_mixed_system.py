"""Every kind of object and force in one system."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import mixed


@pytest.mark.parametrize("dim", [2, 3])
def test_a_step_is_the_dense_solution_of_the_papers_equation(dim):
    assert mixed.dense_error(dim) < 1e-4


@pytest.mark.slow
def test_gradients_in_every_parameter_match_finite_differences():
    errors = mixed.gradient_errors()
    assert {"tether:stiffness", "tether:rest_length", "ball:radius", "body:radius", "cell:radius"} < set(
        errors
    )
    assert all(error < 1e-4 for error in errors.values()), errors


@given(st.integers(0, 2**32 - 1), st.sampled_from([2, 3]))
def test_internal_links_exert_no_net_force_or_torque(seed, dim):
    assert mixed.imbalance(dim, seed) < 1e-13
