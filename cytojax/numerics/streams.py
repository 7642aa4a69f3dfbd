"""Random numbers addressed by a label, such as a hand's number, and not by their place in an array.

So a draw does not depend on capacities or on the order of a search. The generator is SplitMix64 (Steele, Lea
and Flood 2014) read at any position, which fuses into one loop where JAX's own takes many kernels.
"""

import zlib

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, UInt64

Stream = UInt64[Array, ""]
Labels = Int[Array | np.ndarray, "..."] | int

GOLDEN = np.uint64(0x9E3779B97F4A7C15)
MIXERS = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


def _bits(stream: Stream, labels: Labels) -> UInt64[Array, "..."]:
    word = stream + (jnp.asarray(labels).astype(jnp.uint64) + 1) * GOLDEN
    word = (word ^ (word >> 30)) * MIXERS[0]
    word = (word ^ (word >> 27)) * MIXERS[1]
    return word ^ (word >> 31)


def label_of(name: str) -> int:
    return zlib.crc32(name.encode())


def substream(stream: Stream, label: str | Labels) -> Stream:
    """An independent stream, or one for each of an array of labels."""
    return _bits(~stream, label_of(label) if isinstance(label, str) else label)


def stream_of(key: PRNGKeyArray) -> Stream:
    stream = jnp.zeros((), jnp.uint64)
    for word in jax.random.key_data(key):
        stream = substream(stream, word)
    return stream


def uniform(stream: Stream, labels: Labels) -> Float[Array, "..."]:
    """Strictly between 0 and 1."""
    return ((_bits(stream, labels) >> 12).astype(jnp.int64) + 0.5) * 2.0**-52


def normal(stream: Stream, labels: Labels) -> Float[Array, "..."]:
    """Drawn in float32, which is cheaper and cuts off only the tails beyond five deviations."""
    odd = (_bits(stream, labels) >> 40).astype(jnp.int32) * 2 + (1 - 2**24)
    return np.sqrt(2) * jax.lax.erf_inv(odd.astype(jnp.float32) * 2.0**-24).astype(float)


def normal_rows(stream: Stream, labels: Int[Array, " n"], width: int) -> Float[Array, "n width"]:
    return normal(stream, labels[:, None] * width + jnp.arange(width))
