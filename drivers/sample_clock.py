"""When a chip that samples on its own clock took each sample.

Every look at its FIFO says that so many samples existed by such a time. A running straight-line fit
through those pairs gives the chip's true rate, and times that are free of the host's jitter.
"""

_MEMORY = 400
_NOMINAL_WEIGHT = 10.0  # in samples²: the nominal rate holds until the points span a few samples


class SampleClock:
    def __init__(self, nominal_hz: float) -> None:
        self._period_s = 1 / nominal_hz
        self.restart()

    @property
    def rate_hz(self) -> float:
        return 1 / self._period_s

    def restart(self) -> None:
        """Samples were lost, so the count starts again. What was learned of the rate is kept."""
        self._prior_period_s = self._period_s
        self._looks = 0
        self._mean_count = self._mean_s = self._count_variance = self._covariance = 0.0

    def observe(self, count: int, time_s: float) -> None:
        self._looks += 1
        gain = 1 / min(self._looks, _MEMORY)
        count_gap, time_gap_s = count - self._mean_count, time_s - self._mean_s
        self._mean_count += gain * count_gap
        self._mean_s += gain * time_gap_s
        self._count_variance = (1 - gain) * (self._count_variance + gain * count_gap**2)
        self._covariance = (1 - gain) * (self._covariance + gain * count_gap * time_gap_s)
        prior = _NOMINAL_WEIGHT
        self._period_s = (self._covariance + prior * self._prior_period_s) / (self._count_variance + prior)

    def time_of(self, count: int) -> float:
        """When sample number `count`, from 1, was taken. A look comes on average half a period after one."""
        return self._mean_s + (count - self._mean_count - 0.5) * self._period_s
