"""From a running scaler's totals to the counts between two polls. No I/O."""

import math
from dataclasses import dataclass

# A total that looks like a restart is believed within this many standard deviations of the last rate.
_AGREEMENT = 5


@dataclass(frozen=True)
class Latch:
    """When the scaler took the totals of one poll, by the host's clock: somewhere in a window."""

    middle: float
    width: float

    def since(self, earlier: "Latch") -> tuple[float, float]:
        """The gate between two polls, and its standard uncertainty."""
        return self.middle - earlier.middle, math.hypot(self.width, earlier.width) / math.sqrt(12)


class Total:
    """One register that counts up, wraps at `modulus`, and starts from zero at power-up.

    After a wrap or a restart alike, the total is no more than one gate's counts. Only the rate can tell
    them apart, so such a total is taken only if its counts agree with those of the gate before.
    """

    def __init__(self, modulus: int, max_rate: float) -> None:
        self.modulus = modulus
        self.max_rate = max_rate
        self._rate: tuple[float, float] | None = None  # with its variance

    def counts(self, before: int, after: int, seconds: float, u: float) -> int | None:
        """None if the scaler may have restarted between the two totals."""
        before, after = before % self.modulus, after % self.modulus
        counts = (after - before) % self.modulus
        if counts > self.max_rate * (seconds + 3 * u) + 1:
            return None
        wrapped, believed = after < before, after >= before
        rate = counts / seconds
        variance = max(counts, 1) / seconds**2 + (rate * u / seconds) ** 2
        if self._rate:
            usual, spread = self._rate[0], _AGREEMENT * math.sqrt(variance + self._rate[1])
            young = after <= (usual + spread) * seconds
            believed = abs(rate - usual) <= spread or not (wrapped or young)
        if believed or not wrapped:
            self._rate = rate, variance
        return counts if believed else None
