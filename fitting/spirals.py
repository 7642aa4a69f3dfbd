"""Motor speed and rigidity from microtubules that are pinned by their minus end and wind into spirals.

    python -m fitting.spirals TRACES [--time-step SECONDS]

The model is the paper's gliding assay, whose values are the start. The traces begin at the pinned end, and
their times count from the moment of pinning.
"""

import numpy as np

import cytojax as cj
from examples.spiral import build
from fitting import study


def main(arguments: list[str] | None = None) -> cj.ModelFit:
    parser = study.parser_for(__doc__, "spirals", "calibrated traces of spirals", required=True)
    parser.add_argument(
        "--time-step", type=float, default=0.005, help="in s; longer is faster and less exact"
    )
    options = study.parsed(parser, arguments)
    cj.enable_float64()
    traces = cj.read_traces(options.data)
    length = study.typical_length(traces)

    def model(seed: int) -> cj.System:
        """Each movie has a lawn of motors of its own."""
        system = build(seed)
        tube = cj.Fibers.straight(length=length, rigidity=20, segmentation=0.2, position=(length / 2, 0))
        parts = system.parts | {
            "microtubule": tube,
            "pivot": cj.Pin(cj.minus_end("microtubule"), stiffness=4000),
        }
        return cj.System(parts, time_step=options.time_step, viscosity=system.viscosity, noise="plain")

    fit = cj.fit_model(
        cj.Experiment(model, traces), ["microtubule:rigidity", "kinesin:unloaded_speed"], progress=study.tell
    )
    study.print_parameters(fit)
    print(
        f"\nCorrelation of their errors: {np.round(fit.correlations[0, 1], 2)}. Length used: {length:.2f} µm."
    )
    print("The rigidity is relative to the motors' force and density, which were held at the paper's values.")
    study.save(cj.plot_model_fit(fit), options)
    return fit


if __name__ == "__main__":
    study.run(main)
