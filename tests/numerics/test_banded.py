import jax
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cytojax.numerics.banded import BlockBandLU, inverse_off_diagonal, solve_tridiagonal

seeds = st.integers(0, 2**32 - 1)


@given(seeds, st.sampled_from([1, 2, 7]))
def test_tridiagonal_solve_and_inverse_match_numpy(seed, n):
    random = np.random.default_rng(seed)
    diagonal, off, rhs = (
        2 + random.random((n, 1)),
        random.uniform(-1, 1, (n - 1, 1)),
        random.normal(size=(n, 1)),
    )
    inverse = np.linalg.inv(np.diag(diagonal[:, 0]) + np.diag(off[:, 0], 1) + np.diag(off[:, 0], -1))
    np.testing.assert_allclose(jax.jit(solve_tridiagonal)(diagonal, off, rhs), inverse @ rhs, atol=1e-12)
    np.testing.assert_allclose(
        jax.jit(inverse_off_diagonal)(diagonal, off)[:, 0], np.diag(inverse, 1), atol=1e-12
    )


@jax.jit
def band_solve(diagonal, upper, lower, outer, rhs):
    return BlockBandLU(diagonal, upper, lower, outer).solve(rhs)


@given(seeds, st.sampled_from([(2, 3), (6, 4)]))
def test_block_band_solve_matches_numpy(seed, shape):
    (n, size), random = shape, np.random.default_rng(seed)
    diagonal, upper, lower = random.normal(size=(3, n, size, size, 1))
    diagonal += 15 * np.eye(size)[..., None]
    outer, rhs = random.normal(size=(n, 1)), random.normal(size=(n, size, 1))
    dense = np.zeros((n + 2, size, n + 2, size))
    for i in range(n):
        dense[i, :, i], dense[i, :, i + 1], dense[i + 1, :, i] = (
            diagonal[i, ..., 0],
            upper[i, ..., 0],
            lower[i, ..., 0],
        )
        dense[i, :, i + 2] = dense[i + 2, :, i] = outer[i] * np.diag([1] * (size - 1) + [0])
    expected = np.linalg.solve(dense[:n, :, :n].reshape(n * size, -1), rhs.ravel())
    np.testing.assert_allclose(band_solve(diagonal, upper, lower, outer, rhs).ravel(), expected, atol=1e-12)


def test_a_batch_that_gets_spare_members_is_solved_like_any_other():
    random = np.random.default_rng(0)
    diagonal, upper, lower = random.normal(size=(3, 5, 3, 3, 257))
    diagonal += 15 * np.eye(3)[..., None]
    arrays = diagonal, upper, lower, random.normal(size=(5, 257)), random.normal(size=(5, 3, 257))
    found = band_solve(*(values[..., :256] for values in arrays))
    np.testing.assert_allclose(found, band_solve(*arrays)[..., :256], atol=1e-13)
