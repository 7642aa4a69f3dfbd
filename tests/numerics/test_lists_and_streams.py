import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from cytojax.numerics import streams
from cytojax.numerics.arrays import compact, rounded_capacity

compiled_compact = jax.jit(compact, static_argnums=1)


@given(st.sampled_from([1, 32, 100]), st.floats(0, 1), st.integers(0, 1000))
def test_compaction_lists_the_true_entries_in_order(size, share, seed):
    mask = np.random.default_rng(seed).random(size) < share
    rows, count = compiled_compact(mask, 40)
    assert count == mask.sum()
    np.testing.assert_array_equal(rows, np.append(np.flatnonzero(mask), [size] * 40)[:40])


@given(st.floats(1, 1e7))
def test_a_rounded_capacity_is_enough_and_wastes_little(needed):
    assert needed <= rounded_capacity(needed) <= max(2, 1.5 * needed)


def test_the_generator_is_splitmix64():
    # The first outputs for the seed 1234567, which its published implementations share.
    expected = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    assert streams._bits(jnp.uint64(1234567), jnp.arange(3)).tolist() == expected


@pytest.mark.parametrize(("draw", "law"), [(streams.uniform, "uniform"), (streams.normal, "norm")])
def test_draws_follow_their_law_and_neighbouring_streams_are_unrelated(draw, law):
    each_step = streams.substream(streams.stream_of(jax.random.key(0)), jnp.arange(300)[:, None])
    values = np.asarray(draw(each_step, jnp.arange(300) << 32))
    assert stats.kstest(values.ravel(), law).pvalue > 1e-3
    for first, second in ((values[1:], values[:-1]), (values[:, 1:], values[:, :-1])):
        assert abs(np.corrcoef(first.ravel(), second.ravel())[0, 1]) < 4 / 300
