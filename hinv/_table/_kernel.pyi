from numpy import float64
from numpy.typing import NDArray

class Kernel:
    def __init__(
        self,
        rows: NDArray[float64],
        lower_rows: int,
        support: tuple[float, float],
        flag_below: tuple[float, float],
        offset: float,
        path: str,
        /,
    ) -> None: ...
    def map(self, u: NDArray[float64], x: NDArray[float64], mode: int, /) -> int: ...
    def map_float(self, u: object, mode: int, /) -> float | None: ...
    def draw_pcg64(
        self, x: NDArray[float64], state: tuple[int, int], increment: tuple[int, int], /
    ) -> None: ...

def can_run(path: str, /) -> bool: ...
