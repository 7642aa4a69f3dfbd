"""Operations on the vectors and matrices of a kernel. Each is NumPy code, unrolled at compile time."""

import functools
from typing import Any

import numpy as np
from jaxtyping import Float

from cytojax.kernels.bridge.compiler import inlined
from cytojax.kernels.bridge.target import being_compiled
from cytojax.kernels.bridge.tensors import constant, elementwise, unrolled
from cytojax.numerics.rotations import generators

DIM, LANES = being_compiled().dim, being_compiled().lanes
SPINS = len(generators(DIM))

# In a tile, each of these has a value for every lane.
Tensor = Any
Real = Float[Tensor, ""]
Vector = Float[Tensor, " dim"]
Matrix = Float[Tensor, "dim dim"]
Spin = Float[Tensor, " spins"]

ORIGIN, NULL, IDENTITY = (constant(each) for each in (np.zeros(DIM), np.zeros((DIM, DIM)), np.eye(DIM)))
X_AXIS, Y_AXIS, LAST_AXIS = (constant(np.eye(DIM)[axis]) for axis in (0, 1, -1))
NO_SPIN, SPIN_IDENTITY = constant(np.zeros(SPINS)), constant(np.eye(SPINS))


@elementwise
def maximum(left: Tensor, right: Tensor) -> Tensor:
    """The left one if either is NaN."""
    return right.choose(">", left, right, left)


@elementwise
def minimum(left: Tensor, right: Tensor) -> Tensor:
    return right.choose("<", left, right, left)


@elementwise
def where(condition: Tensor, yes: Tensor, no: Tensor) -> Tensor:
    return condition.choose("!=", 0.0, yes, no)


@elementwise
def sqrt(value: Tensor) -> Tensor:
    return value.sqrt()


@elementwise
def rint(value: Tensor) -> Tensor:
    return value.rint()


@elementwise
def floor(value: Tensor) -> Tensor:
    return value.floor()


def _greatest(values: Any) -> Tensor:
    return functools.reduce(lambda left, right: right.choose(">", left, right, left), values)


@unrolled
def peak(tensor: Tensor) -> Real:
    """The largest magnitude in each lane. It may miss a NaN."""
    return _greatest(map(abs, tensor.flat))


@unrolled
def largest(value: Real) -> float:
    """The largest of all lanes, or infinity if one is NaN."""
    return _greatest(lane.choose("==", lane, lane, np.inf) for lane in value.item().lanes())


@unrolled
def total(tensor: Tensor) -> Real:
    return tensor.sum()


@unrolled
def dot(left: Tensor, right: Tensor) -> Real:
    return (left * right).sum()


@unrolled
def outer(left: Tensor, right: Tensor) -> Tensor:
    return left[:, None] * right


@unrolled
def transpose(matrix: Tensor) -> Tensor:
    return matrix.T


@unrolled
def diagonal_of(matrix: Tensor) -> Tensor:
    return matrix.diagonal()


@unrolled
def entry(vector: Tensor, index: int) -> Real:
    found = vector[0]
    for number in range(1, len(vector)):
        found = np.ravel(index)[0].choose("==", number, vector[number], found)
    return found


@unrolled
def axis_vector(axis: int) -> Vector:
    return np.array([np.ravel(axis)[0].choose("==", number, 1.0, 0.0) for number in range(DIM)])


@unrolled
def inverse(matrix: Tensor) -> Tensor:
    """Gauss-Jordan, without pivoting."""
    block = matrix.copy()
    for k in range(len(block)):
        scale, column = 1.0 / block[k, k], block[:, k].copy()
        block[:, k] = np.eye(len(block))[k].tolist()
        block[k] = block[k] * np.array(scale)
        for other in set(range(len(block))) - {k}:
            block[other] = block[other] - block[k] * np.array(column[other])
    return block


@unrolled
def cholesky(matrix: Tensor) -> Tensor:
    """NaN unless the matrix is positive definite."""
    root = np.full(matrix.shape, 0.0, object)
    for i, j in zip(*np.tril_indices(len(matrix)), strict=True):
        rest = matrix[i, j] - sum(root[i, :j] * root[j, :j])
        root[i, j] = rest.sqrt() if i == j else rest / root[j, j]
    return root


@unrolled
def listed(*numbers: Tensor) -> Tensor:
    return [number.item() for number in numbers]


@unrolled
def joined(first: Vector, rest: Tensor) -> Tensor:
    """A vector in space, followed by a tension or a spin."""
    return np.append(first, rest)


@unrolled
def head(vector: Tensor) -> Vector:
    return vector[:DIM]


@unrolled
def tail(vector: Tensor) -> Spin:
    return vector[DIM:]


@unrolled
def last(vector: Tensor) -> Real:
    return vector[-1]


@unrolled
def blocks(corner: Matrix, right: Tensor, below: Tensor, rest: Tensor) -> Tensor:
    """The matrix that acts on `joined` vectors. `right` and `below` may be vectors, and `rest` a number."""
    return np.block([[corner, right.reshape(DIM, -1)], [below.reshape(-1, DIM), np.atleast_2d(rest)]])


@unrolled
def lever(arm: Vector) -> Float[Tensor, "spins dim"]:
    """How the end of an arm moves for each unit spin. Applied to a force, it gives the torque."""
    return (generators(DIM) * arm).sum(-1)


@unrolled
def skew(spin: Spin) -> Matrix:
    """The matrix that takes an arm to spin × arm."""
    return (generators(DIM) * spin[:, None, None]).sum(0)


@unrolled
def moment_of(matrix: Matrix) -> Spin:
    """The sum of the torques arm × force, from the sum of their outer products force ⊗ arm."""
    return (generators(DIM) * matrix).sum((1, 2))


@unrolled
def moment_slope(matrix: Matrix) -> Float[Tensor, "spins spins"]:
    """How fast `moment_of(matrix)` falls as the arms turn."""
    spins = generators(DIM)
    return -((spins[:, None] @ spins[None]) * (matrix + matrix.T) / 2).sum((2, 3))


@inlined
def norm_and_unit(vector: Vector, null: Vector) -> tuple[Real, Vector]:
    """Length and direction. `null` is the direction of a null vector."""
    norm = sqrt(dot(vector, vector))
    return norm, where(norm <= 0.0, null, vector / norm)


@inlined
def clipped_index(position: float, highest: int) -> int:
    """Rounded down, and from 0 to `highest` even for NaN."""
    if position >= highest:
        return highest
    return int(position) if position >= 0.0 else 0
