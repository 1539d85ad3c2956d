"""An impairment of your own: load it with `linksim run SCENARIO --plugin soft_clipper.py`."""

import math

import linksim


@linksim.impairment("soft-clipper")
class SoftClipper(linksim.Memoryless):
    """Bends the envelope towards `limit` as tanh does, and keeps the phase."""

    limit: float = linksim.parameter(2.0, "the largest amplitude, over the rms value", gt=0)

    def step(self, x: complex) -> complex:
        size = abs(x) / self.limit
        return x * (math.tanh(size) / size) if size > 0 else x
