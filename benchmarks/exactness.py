"""Print the errors of the mixed system against dense NumPy, finite differences and Newton's third law."""

import cytojax as cj
from benchmarks import mixed


def main() -> None:
    cj.enable_float64()
    for dim in (2, 3):
        print(f"{dim}D, one step against the dense solution: {mixed.dense_error(dim):.1e}", flush=True)
        print(f"{dim}D, net force or torque of internal links: {mixed.imbalance(dim, 0):.1e}", flush=True)
    for address, error in mixed.gradient_errors().items():
        print(f"3D, gradient in {address}: {error:.1e}")


if __name__ == "__main__":
    main()
