"""Gradients of averages against theory, and which estimator suits which case.

python -m benchmarks.event_gradients
"""

import warnings
from typing import Any

import numpy as np

import cytojax as cj
from benchmarks import event_systems as systems


def against_theory(members: int = 2048, steps: int = 100) -> None:
    print(f"{'average':19}{'parameter':24}{'estimate':>20}{'exact':>10}{'errors off':>12}")
    for name, (build, observe, law, addresses) in systems.CASES.items():
        system = build()
        options: dict[str, Any] = {"observe": observe, "parameters": addresses, "members": members}
        found = cj.expected_gradient(system, 1, steps, method="score", mechanics=False, **options)
        for address, exact in systems.exact_gradient(law, system, addresses, np.array([steps])).items():
            slope, error = found.gradient[address], found.error[address]
            off = (slope - exact) / error
            print(f"{name:19}{address:24}{slope:11.4f} ± {error:.4f}{exact:10.4f}{off:12.1f}")


def estimators(members: int = 256) -> None:
    few, many, short = systems.binders(), systems.binders(128), systems.dynamic_fibers(0.1, rebirth_rate=1)
    cases = {
        "8 hands, end of 40 steps": (few, systems.bound_fraction, "hand:unbinding_rate", 40, None),
        "8 hands, end of 4000 steps": (few, systems.bound_fraction, "hand:unbinding_rate", 4000, None),
        "8 hands, mean over 4000 steps": (few, systems.bound_fraction, "hand:unbinding_rate", 4000, 4),
        "128 hands, end of 40 steps": (many, systems.bound_fraction, "hand:unbinding_rate", 40, None),
        "run length in speed": (systems.walkers(), systems.run_length, "motor:unloaded_speed", 100, None),
        "vanishing fibers in speed": (short, systems.mean_length, "tip:shrinking_speed", 400, 4),
    }
    print(f"\n{'case':31}" + "".join(f"{name:>20}" for name in ("score", "window", "difference")) + "  auto")
    for name, (system, observe, address, steps, save_every) in cases.items():
        options: dict[str, Any] = {"observe": observe, "parameters": [address], "members": members}
        found = [
            cj.expected_gradient(
                system, 2, steps, save_every=save_every, method=method, mechanics=False, **options
            )
            for method in ("score", "window", "difference", "auto")
        ]
        cells = (f"{one.gradient[address]:11.4f} ± {one.error[address]:.4f}" for one in found[:3])
        print(f"{name:31}{''.join(cells)}  {found[3].method[address]}", flush=True)


if __name__ == "__main__":
    cj.enable_float64()
    warnings.simplefilter("ignore", cj.CytojaxWarning)
    against_theory()
    estimators()
