"""How often the intervals of `fit_model` hold the truth, and how often it sees that a product is one.

python -m benchmarks.fit_coverage [REPEATS]
"""

import dataclasses
import sys
import warnings

import numpy as np

import cytojax as cj
from benchmarks.event_systems import adding_experiment, drawn_gains
from cytojax.inference.model.result import INSEPARABLE

TRUTH = {"tip:on_rate": 2.0, "tip:size": 0.1}


def main(repeats: int) -> None:
    print(f"{'method':10}{'parameter':13}{'covered %':>10}{'bias %':>14}{'sd %':>7}{'standard error %':>18}")
    for method in ("gradient", "ensemble"):
        fits = [
            cj.fit_model(adding_experiment(drawn_gains(seed)), list(TRUTH), method=method, seed=seed)
            for seed in range(repeats)
        ]
        for name, truth in TRUTH.items():
            rows = np.array([dataclasses.astuple(fit.parameters[name]) for fit in fits])
            estimate, low, high = 100 * np.log(np.maximum(rows / truth, 1e-300)).T
            covered = 100 * np.mean((low < 0) & (high > 0))
            bias = f"{estimate.mean():+.1f} ± {estimate.std() / np.sqrt(repeats):.1f}"
            print(
                f"{method:10}{name:13}{covered:10.1f}{bias:>14}{estimate.std():7.1f}"
                f"{np.median(high - low) / 3.92:18.1f}"
            )
        products = [
            cj.fit_model(
                adding_experiment(drawn_gains(seed, size=0.2)),
                ["tip:on_rate", "tip:concentration"],
                method=method,
                seed=seed,
            )
            for seed in range(repeats // 5)
        ]
        warned = [
            sum(any(w.startswith(INSEPARABLE) for w in fit.warnings) for fit in some)
            for some in (products, fits)
        ]
        print(
            f"{'':10}inseparable: {warned[0]} of {len(products)} products, {warned[1]} others; "
            f"unsettled: {sum(not fit.converged for fit in fits + products)}",
            flush=True,
        )


if __name__ == "__main__":
    cj.enable_float64()
    warnings.simplefilter("ignore", cj.CytojaxWarning)
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
