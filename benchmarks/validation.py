"""Print the measured values of docs/validation.md, each over what theory predicts."""

import numpy as np

import cytojax as cj
from benchmarks import laws


def show(prefix: str, ratios: dict[str, laws.Ratio]) -> None:
    for name, ratio in ratios.items():
        print(f"{prefix}, {name}: {ratio.value:.3f} ± {ratio.error:.3f}", flush=True)


def actin(dim: int, time_step: float) -> dict[str, laws.Ratio]:
    """From a straight start, 15 s to settle and 15 s measured. The slowest bend relaxes in 5 s."""
    fibers = cj.Fibers.straight(length=10, rigidity=0.075, count=256, dim=dim)
    system = cj.System({"actin": fibers}, time_step=time_step, viscosity=0.01)
    frames = cj.simulate(system, 1, round(30 / time_step), save_every=round(0.5 / time_step)).frames
    return laws.persistence(np.asarray(frames["actin:points"])[30:], 0.075)


def main() -> None:
    cj.enable_float64()
    for dim in (2, 3):
        for time_step in (0.002, 0.02, 0.1):
            show(f"{dim}D, persistence length at {time_step * 1000:g} ms", actin(dim, time_step))
        diffusion, deformation = laws.free_bodies(dim)
        show(f"{dim}D, diffusion", diffusion)
        print(f"{dim}D, change of shape: {deformation:.1e} µm")
        show(f"{dim}D, variance", laws.springs(dim))
        show(f"{dim}D", {"push on the cell": laws.pushing_force(dim)})
        print(f"{dim}D, aster's distance from the centre: {laws.aster_offset(dim):.3f} µm", flush=True)


if __name__ == "__main__":
    main()
