"""The kernel that shows whether XLA's buffers are read as they are meant."""

from cytojax.kernels.bridge.columns import rows_in
from cytojax.kernels.bridge.compiler import kernel
from cytojax.kernels.tables.parts import Echo


@kernel(writes=1)
def echo(given: Echo, answer: Echo) -> None:
    answer.number[0] = rows_in(given.vectors)
    for row in range(min(rows_in(given.vectors), rows_in(answer.vectors))):
        answer.vectors[row] += given.number[0] * given.vectors[row]
