"""The multi-user solver against bisection over cvxpy, on the same drops in one run.

Run it as `python benchmarks/multi_user.py`. It needs the `test` extra, for cvxpy.
"""

import math
import time

import cvxpy as cp
import numpy as np

from linksim.arrays import Array, power
from linksim.network.drop import Channels
from linksim.network.layout import macro_gain, pico_gain
from linksim.network.radio import Radio
from linksim.theory.multi_user import multi_user_precoders
from linksim.theory.narrowband import sinr
from linksim.units import from_db, from_dbm

TARGET = 100


class ConeProgram:
    """Eq. (41) for one drop, compiled once for all rates."""

    def __init__(self, channels: Channels, drop: int, radio: Radio, forward: bool = True) -> None:
        # The solver's tolerances are absolute, so P_0, the noise and what is heard are scaled to 1.
        floor = radio.residual_power + radio.noise_power
        listened = math.sqrt(power(channels.macro_pico[drop]).sum() + floor)
        heard = channels.macro_pico[drop] * np.exp(-1j * radio.phase) / listened
        added = math.sqrt(floor) / listened
        direct = channels.macro_user[drop] / math.sqrt(radio.noise_power)
        link = channels.pico_user[drop] * math.sqrt(radio.pico_power / radio.noise_power)
        users, antennas = link.shape

        self.shares = np.array(radio.fairness or [1 / users] * users)
        self.served = np.flatnonzero(self.shares)
        self.ceiling = np.log2(1 + power(link).sum(axis=1)).sum()
        self.margins = cp.Parameter(len(self.served), nonneg=True)
        data = cp.Variable((antennas, users), complex=True)
        relay = cp.Variable((antennas, len(heard)), complex=True)
        cones = [] if forward else [relay == 0]
        for number, k in enumerate(self.served):
            others = [link[k] @ data[:, j : j + 1] for j in range(users) if j != k]
            relayed = link[k] @ relay
            terms = cp.hstack([*others, direct[k] + relayed @ heard, added * relayed, np.ones(1)])
            wanted = cp.real(link[k] @ data[:, k])
            cones.append(cp.norm(terms) <= self.margins[number] * wanted)
        amplitude = cp.norm(cp.hstack([relay @ heard, added * relay, data]), "fro")
        self.problem = cp.Problem(cp.Minimize(amplitude), cones)

    def least_power(self, sum_rate: float) -> float:
        """The share of P_0 that a sum rate in bit/s/Hz needs; infinite if no power will do."""
        self.margins.value = 1 / np.sqrt(2 ** (self.shares[self.served] * sum_rate) - 1)
        return float(self.problem.solve(solver=cp.CLARABEL)) ** 2

    def best_rate(self, tolerance: float = 1e-6) -> float:
        """The paper's bisection, to a relative tolerance."""
        low, high = 0.0, self.ceiling
        while high - low > tolerance * high:
            middle = (low + high) / 2
            low, high = (middle, high) if self.least_power(middle) <= 1 else (low, middle)
        return (low + high) / 2


def paper_setting(drops: int) -> tuple[Channels, Radio]:
    """Rayleigh drops of the pico cell at 60 m, with two of every user and pico antenna."""
    random = np.random.default_rng(1)

    def rayleigh(gain: float) -> Array:
        return random.normal(size=(drops, 2, 2, 2)) @ np.array([1, 1j]) * math.sqrt(gain / 2)

    stream_power = from_dbm(46) / 2
    channels = Channels(
        macro_pico=rayleigh(stream_power * macro_gain(60)),
        macro_user=rayleigh(stream_power * macro_gain(math.hypot(60, 40)) * from_db(-20)),
        pico_user=rayleigh(pico_gain(40)),
    )
    noise_power = from_dbm(46) * macro_gain(500) * from_db(-20)
    return channels, Radio(pico_power=1.0, noise_power=noise_power, residual_gain=from_db(-110))


def main(drops: int = 1000, cvxpy_drops: int = 20) -> None:
    channels, radio = paper_setting(drops)
    # Neither side is charged for loading its compiled code.
    multi_user_precoders(*paper_setting(1))
    ConeProgram(channels, 0, radio).least_power(1.0)

    start = time.process_time()
    found = multi_user_precoders(channels, radio)
    ours = (time.process_time() - start) / drops
    start = time.process_time()
    reference = [ConeProgram(channels, drop, radio).best_rate() for drop in range(cvxpy_drops)]
    theirs = (time.process_time() - start) / cvxpy_drops

    rates = np.log2(1 + sinr(channels, found.forwarding, found.data, radio)).sum(axis=1)
    gap = np.abs(rates[:cvxpy_drops] / reference - 1).max()
    print(f"linksim               {1e3 * ours:9.3f} ms of CPU a drop, over {drops} drops")
    print(f"bisection over cvxpy  {1e3 * theirs:9.3f} ms of CPU a drop, over {cvxpy_drops} drops")
    print(f"ratio                 {theirs / ours:9.0f} (target: at least {TARGET})")
    print(f"largest relative gap between their sum rates: {gap:.1e} (bisection stops at 1e-6)")


if __name__ == "__main__":
    main()
