"""The observer's gains. Theorem 4.1 of the paper requires

    c > 0,    l_p > 0,    0 < l_v < l_p² / 4

where c is the attitude gain, l_p the position gain and l_v the velocity gain. The defaults are the
values in the paper's simulation.
"""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class PaperGains:
    l_p: float = 20.0
    l_v: float = 24.0
    c: float = 4.0

    def __post_init__(self) -> None:
        if not self.c > 0.0:
            raise ValueError(f"c is {self.c:g}, but the attitude error converges only for c > 0")
        if not self.l_p > 0.0:
            raise ValueError(
                f"l_p is {self.l_p:g}, but the position error converges only for l_p > 0"
            )
        if not 0.0 < self.l_v < self.l_p**2 / 4.0:
            raise ValueError(
                f"l_v is {self.l_v:g}, but the theorem needs 0 < l_v < l_p^2 / 4 = "
                f"{self.l_p**2 / 4.0:g}, so that the error decays at two distinct real rates"
            )

    @property
    def decay_rates_hz(self) -> tuple[float, float]:
        """The rates s1 > s2 > 0 at which the velocity and position errors decay.

        They are the eigenvalues of the paper's matrix CL - S_D.
        """
        fast = 0.5 * (self.l_p + math.sqrt(self.l_p**2 - 4.0 * self.l_v))
        return fast, self.l_v / fast
