"""What a fit of a model returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jaxtyping import Float

from cytojax.inference.estimate import Estimate, finite_or_none

_FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class ModelFit:
    """The result of `fit_model`.

    Attributes:
        parameters: by name, each estimate with its 95% interval, which includes the simulations' noise.
        correlations: between the parameters' errors, in the same order.
        noise: the tracking noise in µm of each experiment that did not give it, under `"camera:noise"`.
        summaries: by name, the `data`, the `model`, and the standard `error` of their difference.
        loss: the chi-squared of the summaries in each round.
        history: by name, the value in each round.
        method: `"gradient"` or `"ensemble"`, as last used.
        fallback: why `"auto"` gave up derivatives, if it did.
        converged: whether the search settled.
        steps: the time steps simulated, over all runs.
        warnings: reasons to treat the result with care.
        backend: the path that the simulations took, `"kernels"` or `"jax"`, or both with a comma between.
    """

    parameters: dict[str, Estimate]
    correlations: Float[np.ndarray, "parameters parameters"]
    noise: dict[str, Estimate]
    summaries: dict[str, dict[str, float]] = field(repr=False)
    loss: tuple[float, ...] = field(repr=False)
    history: dict[str, tuple[float, ...]] = field(repr=False)
    method: str
    fallback: str | None
    converged: bool
    steps: int
    warnings: tuple[str, ...]
    _examples: tuple[np.ndarray, np.ndarray] | None = field(default=None, repr=False)
    backend: str = "jax"

    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON values: None stands for an end of an interval that is unbounded."""
        return {
            "format_version": _FORMAT_VERSION,
            "method": self.method,
            "fallback": self.fallback,
            "converged": self.converged,
            "parameters": {name: value.to_dict() for name, value in self.parameters.items()},
            "correlations": self.correlations.tolist(),
            "noise": {name: value.to_dict() for name, value in self.noise.items()},
            "summaries": {
                name: {k: finite_or_none(v) for k, v in row.items()} for name, row in self.summaries.items()
            },
            "loss": list(self.loss),
            "history": {name: list(values) for name, values in self.history.items()},
            "steps": self.steps,
            "backend": self.backend,
            "warnings": list(self.warnings),
        }
