"""Forces of the user's own, given as energies."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from cytojax.checks import Values, real
from cytojax.errors import InputError
from cytojax.forces.protocol import AbstractForce, Surroundings, checked_place
from cytojax.forces.springs import Springs
from cytojax.numerics.arrays import positive_root
from cytojax.objects.places import Place


class AbstractEnergy(AbstractForce):
    """A force of your own: subclass this with one or more `Place` fields, and write `energy`.

    Its float fields become parameters. The force is minus the energy's gradient. The positive part of its
    Hessian enters the implicit solve, with balanced noise to match, so a stiff energy needs no small step.
    The first two derivatives must be finite wherever the places go.

    Examples:
        >>> class Cubic(cj.AbstractEnergy):
        ...     first: cj.Place
        ...     second: cj.Place
        ...     strength: float = cj.parameter("pN/µm³", "non_negative")
        ...     def energy(self, first, second):
        ...         return self.strength / 4 * jnp.sum((first - second) ** 2) ** 2
        >>> print(Cubic(cj.centre("a"), cj.centre("b"), strength=1).energy(np.zeros(2), np.ones(2)))
        1.0
    """

    @abc.abstractmethod
    def energy(self, *positions: Float[Array, " dim"]) -> Scalar:
        """In pN µm, for one position of each place, in the order of the fields."""

    @property
    def acts_on_newcomers(self) -> bool:  # type: ignore[override]
        return len({place.target for place in self._places()}) == 1

    def _places(self) -> tuple[Place, ...]:
        values = (getattr(self, field.name) for field in dataclasses.fields(self))
        return tuple(value for value in values if isinstance(value, Place))

    def linearise(self, around: Surroundings) -> tuple[Springs, ...]:
        if not self._places():
            raise InputError("An energy needs at least one place to act at, such as all_points('actin').")
        ends = around.locate(*self._places())
        first, *others = map(around.position, ends)
        positions = jnp.hstack([first, *(first + around.wrap(other - first) for other in others)])

        def energy(flat: Array) -> Scalar:
            value = self.energy(*flat.reshape(len(ends), -1))
            if jnp.shape(value):
                raise InputError(f"The energy must be one number, but has shape {jnp.shape(value)}. Sum it.")
            return value

        root = positive_root(jax.vmap(jax.hessian(energy))(positions))
        each_end = tuple(map(tuple, np.eye(len(ends)).tolist()))
        return (Springs(ends, each_end, -jax.vmap(jax.grad(energy))(positions), root @ root, root),)


class Energy(AbstractEnergy):
    """An `AbstractEnergy` made from `function(*positions, **parameters)`, which gives pN µm.

    The function is given one position for each of the `places`. The keywords become parameters.

    Examples:
        >>> trap = cj.Energy(lambda position, k: k / 2 * position @ position, cj.centre("bead"), k=40)
        >>> print(trap.energy(np.array([0.5, 0.0])))
        5.0
    """

    function: Callable[..., Scalar] = eqx.field(static=True)
    places: tuple[Place, ...]
    values: dict[str, Array]

    def __init__(self, function: Callable[..., Scalar], /, *places: Place, **parameters: Values) -> None:
        if not callable(function):
            raise InputError("An Energy takes a function first, and then its places.")
        self.function, self.places = function, tuple(checked_place("An Energy", place) for place in places)
        self.values = {key: real(f"Energy:{key}", value) for key, value in parameters.items()}

    def energy(self, *positions: Float[Array, " dim"]) -> Scalar:
        return self.function(*positions, **self.values)

    def _places(self) -> tuple[Place, ...]:
        return self.places

    def parameter_values(self) -> dict[str, Array]:
        return self.values

    def with_parameter(self, name: str, key: str, value: Array) -> Self:
        self.check_parameter(name, key, value)
        return self.with_fields(values={**self.values, key: value})
