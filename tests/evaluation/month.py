"""Thirty simulated days of drift, ageing and weather, with an exposure on each."""

from daemon.views.tables import Table
from tests.evaluation.fusion import long_run


def tables(_folder):
    errors, biases, gaps = long_run(30)
    row = [
        f"{errors[0]:.2f}",
        f"{errors[-1]:.2f}",
        f"{errors[-1] / errors[0]:.2f}",
        f"{max(errors):.2f}",
        f"{max(biases):.1%}",
        str(gaps),
    ]
    headings = ["first day ppm", "last day ppm", "ratio", "worst day ppm", "largest bias", "samples with no ppm"]
    yield Table("Simulated: RMS error over thirty days at 1 Hz", headings, [row])
