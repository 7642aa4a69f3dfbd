"""Print the simulated sample that `make demo` fits, which is kept as examples/simulated_actin.csv."""

from fitting.synthetic import Experiment, record


def main() -> None:
    truth = Experiment(filaments=5, frames=80, exposure=0.02, bend=0.4, flips=0.1, drops=0.05)
    traces = record(truth, seed=0)
    assert traces.time is not None
    print(f"# Simulated actin at 25 C: rigidity {truth.rigidity} pN um^2, exposure {truth.exposure} s,")
    print(f"# tracking noise {truth.noise} um, with permanent bends, head-tail flips and dropped frames.")
    print("filament,frame,time_s,x_um,y_um")
    for i in range(len(traces)):
        for x, y in traces.curve(i):
            print(
                f"{traces.names[traces.filament[i]]},{traces.frame[i]},{traces.time[i]:.1f},{x:.3f},{y:.3f}"
            )


if __name__ == "__main__":
    main()
