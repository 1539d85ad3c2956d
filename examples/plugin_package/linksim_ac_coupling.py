"""An impairment with state, which linksim finds through this package's entry point."""

import math

import linksim


@linksim.impairment("ac-coupling")
class AcCoupling(linksim.Impairment):
    """A series capacitor: a first-order high-pass filter that blocks DC.

    y[t] = x[t] − v[t] and v[t + 1] = v[t] + (1 − e^(−2π · corner_hz / sample rate)) · y[t].
    """

    corner_hz: float = linksim.parameter(0.0, "the −3 dB frequency; 0: off", ge=0)
    rate: float = linksim.state()
    voltage: complex = linksim.state(0)

    def start(self, setup: linksim.Setup) -> None:
        self.rate = 1 - math.exp(-2 * math.pi * self.corner_hz / setup.sample_rate_hz)

    def step(self, x: complex) -> complex:
        y = x - self.voltage
        self.voltage += self.rate * y
        return y
