"""The wideband design with 23 taps, against the plain iteration in NumPy, to the same rate."""

import time

import numpy as np

from linksim.arrays import Array
from linksim.links import CellLink
from linksim.network.drop import Channels
from linksim.network.radio import Radio
from linksim.scenario.loading import load_study
from linksim.theory import wideband
from linksim.theory.macro import zero_forcing
from linksim.theory.power_allocation import water_fill
from linksim.theory.wideband_design import wideband_precoders

TAPS, DROPS = 23, 32


def plain_iteration(channels: Channels, radio: Radio, drop: int, goal: float) -> tuple[float, int]:
    """Water-fills, weighs, and solves one dense system a round. Returns its rate and its rounds."""
    g, h, a = (
        channels.pico_user[drop, :, 0],
        channels.macro_user[drop, :, 0, 0],
        channels.macro_pico[drop, :, :, 0],
    )
    noise, added = radio.noise_power / len(g), radio.noise_power + radio.residual_power
    delays = radio.band.phasors(radio.delay_samples + np.arange(TAPS))
    # D_n(w) = ‖rows_n w + offset_n‖² + noise: a row for the interference, and one for each antenna.
    inputs = np.concatenate(
        [a[:, None], np.sqrt(added / len(g)) * np.tile(np.eye(2), (len(g), 1, 1))], axis=1
    )
    rows = np.einsum("nl,nt,nir->niltr", delays, g, inputs).reshape(3 * len(g), -1)
    offset = np.c_[h, np.zeros((len(g), 2))].ravel()
    heard = wideband.heard_covariance(channels, TAPS, radio)[drop].conj()
    cost = np.einsum("tu,lrks->ltrkus", np.eye(2), heard).reshape(4 * TAPS, -1)
    cost += added / radio.band.occupancy * np.eye(4 * TAPS)
    gain, w, last = np.sum(abs(g) ** 2, axis=1), np.zeros(4 * TAPS, complex), -1.0

    def spent(w: Array) -> float:
        return np.vdot(w, cost @ w).real

    for rounds in range(1000):
        disturbance = np.sum(abs(rows @ w + offset).reshape(-1, 3) ** 2, axis=1) + noise
        powers = water_fill((gain / disturbance)[None], np.array([radio.pico_power - spent(w)]))[0]
        rate = np.log2(1 + powers * gain / disturbance).mean()
        if rate >= goal or abs(rate - last) < 1e-6:
            return rate, rounds
        weighted, last = rows.conj().T * np.repeat(powers / disturbance, 3), rate
        step = np.linalg.solve(weighted @ rows + cost, -weighted @ offset) - w
        while spent(w + step) >= radio.pico_power:
            step /= 2
        w = w + step
    return rate, rounds


def main() -> None:
    scenario = load_study("quickstart", {"pico.forward_taps": TAPS}).points[0].scenario
    drop = CellLink.of(scenario, range(DROPS)).drop
    channels, radio = drop.channels(zero_forcing(drop)), drop.radio
    ours_s = plain_s = np.inf
    for _ in range(3):
        started = time.perf_counter()
        best = wideband_precoders(channels, radio, TAPS)
        ours_s = min(ours_s, time.perf_counter() - started)
        # The designs take the self-interference as white, and so are held to that rate.
        goals = design_rates(channels, best.forwarding, best.data, radio)
        started = time.perf_counter()
        plain = np.array([plain_iteration(channels, radio, k, goals[k]) for k in range(DROPS)])
        plain_s = min(plain_s, time.perf_counter() - started)
    print(
        f"Wideband design, {TAPS} taps: {1e3 * ours_s / DROPS:.1f} ms a drop for "
        f"{goals.mean():.3f} bit/s/Hz; "
        f"plain NumPy {1e3 * plain_s / DROPS:.1f} ms and {plain[:, 1].mean():.0f} rounds for "
        f"{plain[:, 0].mean():.3f}: {plain_s / ours_s:.1f} times as fast"
    )


def design_rates(channels: Channels, taps: Array, data: Array, radio: Radio) -> Array:
    parts = wideband.disturbance(channels, taps, data, radio)
    white = parts["forwarded noise"] * (1 + radio.residual_power / radio.noise_power)
    sinr = wideband.wanted_power(channels.pico_user, data) / (
        parts["interference left"] + white + parts["own noise"]
    )
    return np.log2(1 + sinr).mean(axis=(1, 2))


if __name__ == "__main__":
    main()
