"""The pico station's self-interference channel, from a network analyser or `linksim cancel`."""

from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

from linksim.arrays import Array, power
from linksim.errors import InputError
from linksim.files.arrays import read_arrays
from linksim.files.touchstone import Scattering, is_touchstone, read_touchstone
from linksim.links.hetnet.keys import CellSettings, SelfInterference
from linksim.model.channel_advice import NOTABLE_ERROR
from linksim.model.channel_file import version_of
from linksim.network.band import Band
from linksim.network.response_taps import taps_of_response
from linksim.network.sampled import band_gain
from linksim.units import from_db, to_db

KEY = "pico.self_interference"
MOST_TICKS = 64
_MOST_CAPTURED_TAPS = 1024
# Of a sweep, so many points beyond each edge of the band shape the interpolation.
_NEIGHBOURS = 4
# Halving a sweep makes its interpolation far worse, so this is well above the true error.
_COARSE = 1e-2
# A capture's fit is so far down where nothing was sent. A fade is never so wide.
_UNSOUNDED, _UNSOUNDED_SHARE = 1e-3, 0.1


@dataclass(frozen=True)
class MeasuredLeak:
    taps: Array
    """(1, listening antenna, transmit antenna, tap), without the bulk delay."""
    notes: tuple[str, ...] = ()
    """Each continues the file's name."""


def measured_leak(scenario: CellSettings, band: Band) -> MeasuredLeak:
    pico, path = scenario.pico, scenario.pico.self_interference.file or ""
    if Path(path).is_dir():
        raise InputError(f"{KEY}.file = {path} is a folder: name the self_interference.npz in it")
    antennas, version = (pico.rx_antennas, pico.tx_antennas), version_of(path, f"{KEY}.file")
    carrier_hz = scenario.channels.carrier_ghz * 1e9 if is_touchstone(path) else 0.0
    return _measured(pico.self_interference, version, antennas, carrier_hz, band)


@lru_cache(maxsize=8)
def _measured(
    keys: SelfInterference,
    version: tuple[int, int],
    antennas: tuple[int, int],
    carrier_hz: float,
    band: Band,
) -> MeasuredLeak:
    held = _read(keys.file or "", version)
    try:
        if isinstance(held, Scattering):
            leak = _of_sweep(held, _ports(keys, held.s.shape[1], antennas), carrier_hz, band)
        else:
            leak = _of_capture(held, antennas, band)
        return _scaled(leak, keys.gain_db, isinstance(held, Scattering), band)
    except InputError as error:
        raise InputError(f"{KEY}.file {keys.file} {error}") from None


@lru_cache(maxsize=2)
def _read(path: str, _version: tuple[int, int]) -> Scattering | dict[str, Array]:
    if is_touchstone(path):
        return read_touchstone(path)
    if Path(path).suffix.lower() not in (".npz", ".mat"):
        raise InputError(
            f"{KEY}.file = {path} must be a Touchstone file (.s2p and the like, or .ts), or the "
            "self_interference.npz of linksim cancel --out FOLDER"
        )
    return read_arrays(path)


def _scaled(
    leak: MeasuredLeak, gain_db: float | None, is_calibrated: bool, band: Band
) -> MeasuredLeak:
    if not (gain := float(band_gain(leak.taps, band).mean())):
        raise InputError("is all zeros between these antennas")
    if gain_db is not None:
        return replace(leak, taps=leak.taps * np.sqrt(from_db(gain_db) / gain))
    has, way = f"has a mean gain of {to_db(gain):+.1f} dB", f"give the true one as {KEY}.gain_db"
    if gain > 1:
        raise InputError(f"{has}, which no antennas have: {way}")
    if is_calibrated:
        return leak
    note = f"{has} in the capture's units, which take in the radio's own gains: {way}"
    return replace(leak, notes=(*leak.notes, note))


def _ports(keys: SelfInterference, count: int, antennas: tuple[int, int]) -> list[Array]:
    """The listening and the transmitting ones, from 0."""
    if count > 2 and not (keys.tx_ports and keys.rx_ports):
        raise InputError(
            f"has {count} ports: say which transmit and which listen, as {KEY}.tx_ports and "
            f"{KEY}.rx_ports"
        )
    tx_ports = keys.tx_ports or (3 - keys.rx_ports[0] if keys.rx_ports and count == 2 else 1,)
    rx_ports = keys.rx_ports or (3 - tx_ports[0] if count == 2 else 1,)
    for given in (given for given in (keys.rx_ports, keys.tx_ports) if given):
        if max(given) > count or len(set(given)) < len(given):
            raise InputError(f"has the ports 1 to {count}, each once, and not {list(given)}")
    _check_antennas((len(rx_ports), len(tx_ports)), antennas)
    return [np.array(rx_ports) - 1, np.array(tx_ports) - 1]


def _check_antennas(found: tuple[int, ...], antennas: tuple[int, int]) -> None:
    if found != antennas:
        raise InputError(
            f"gives {found[0]} listening and {found[1]} transmit antennas, but pico.rx_antennas = "
            f"{antennas[0]} and pico.tx_antennas = {antennas[1]}"
        )


def _offsets_hz(band: Band) -> Array:
    """Of the used band's subcarriers, with the centre and one more on each side."""
    if not band.is_ofdm:
        return np.zeros(1)
    bins = np.arange(min(band.bins[0], -1), max(band.bins[-1], 1) + 1)
    return bins * band.sample_rate_hz / band.fft_size


def _fitted(response: Array, band: Band) -> MeasuredLeak:
    """From (listening antenna, transmit antenna, offset)."""
    found = taps_of_response(response[None], _offsets_hz(band), band)
    note = f"is noisy: its taps miss its response by {to_db(max(found.error, 1e-30)):.0f} dB"
    return MeasuredLeak(found.taps, (note,) * (found.error > NOTABLE_ERROR))


def _of_sweep(sweep: Scattering, ports: list[Array], carrier_hz: float, band: Band) -> MeasuredLeak:
    offsets, wanted = sweep.frequencies_hz - carrier_hz, _offsets_hz(band)
    if offsets[0] > wanted[0] + 1 or offsets[-1] < wanted[-1] - 1:
        low, high = (carrier_hz + wanted[[0, -1]]) / 1e9
        raise InputError(
            f"reaches from {sweep.frequencies_hz[0] / 1e9:.6g} to "
            f"{sweep.frequencies_hz[-1] / 1e9:.6g} GHz, but the band around channels.carrier_ghz = "
            f"{carrier_hz / 1e9:g} needs {low:.6g} to {high:.6g} GHz"
        )
    first, last = np.searchsorted(offsets, wanted[[0, -1]])
    near = slice(max(first - _NEIGHBOURS, 0), last + _NEIGHBOURS + 1)
    offsets, s = offsets[near], sweep.s[near][:, ports[0]][:, :, ports[1]]
    if len(s) == 1 or not s.any():
        return MeasuredLeak(s[:1, ..., None])
    s = s * np.exp(2j * np.pi * offsets * _bulk_delay_s(offsets, s))[:, None, None]
    leak = _fitted(np.moveaxis(CubicSpline(offsets, s)(wanted), 0, -1), band)
    if _is_coarse(offsets, s):
        step = np.diff(offsets).max() / 1e6
        note = (
            f"changes too much between its points, {step:.3g} MHz apart, to tell the channel "
            "between them: measure more points, or with less noise"
        )
        return replace(leak, notes=(*leak.notes, note))
    return leak


def _bulk_delay_s(offsets: Array, s: Array) -> float:
    """Cables turn the phase from point to point, which no spline follows."""
    turns, steps = (s[1:] * s[:-1].conj()).sum(axis=(1, 2)), np.diff(offsets)
    finest = steps < 1.01 * steps.min()
    return float(-np.angle(turns[finest].sum()) / (2 * np.pi * steps[finest].mean()))


def _is_coarse(offsets: Array, s: Array) -> bool:
    """Whether every other point fails to predict those between."""
    if len(s) < 3:
        return True
    between = CubicSpline(offsets[::2], s[::2])(offsets[1:-1:2])
    return bool(power(between - s[1:-1:2]).mean() > _COARSE * power(s).mean())


def _of_capture(arrays: dict[str, Array], antennas: tuple[int, int], band: Band) -> MeasuredLeak:
    taps, rate = arrays.get("taps"), arrays.get("sample_rate_hz", np.array(band.sample_rate_hz))
    if taps is None or taps.ndim not in (2, 3) or not taps.size:
        raise InputError(
            "needs the array taps, with the axes (listening antenna, transmit antenna, tap), as "
            "linksim cancel --out FOLDER writes it"
        )
    taps = np.atleast_3d(taps).astype(complex)
    _check_antennas(taps.shape[:2], antennas)
    if (count := taps.shape[2]) > _MOST_CAPTURED_TAPS:
        raise InputError(f"has {count} taps, but the limit is {_MOST_CAPTURED_TAPS}")
    if not (abs(taps) < 1e30).all() or rate.size != 1 or not 0 < rate.real.item() < np.inf:
        raise InputError("must have finite taps, and one sample_rate_hz above 0")
    rate_hz, offsets, notes = rate.real.item(), _offsets_hz(band), []
    if count == 1:
        return MeasuredLeak(taps[None])
    if abs(offsets).max() > rate_hz / 2 * (1 + 1e-9):
        raise InputError(
            f"was captured at {rate_hz / 1e6:.4g} MHz, which is less than the used band of "
            f"{np.ptp(offsets) / 1e6:.4g} MHz: lower waveform.sample_rate_hz or its subcarriers"
        )
    if band.is_ofdm and "sample_rate_hz" not in arrays:
        notes.append(
            f"has no sample rate, so its taps are taken at the scenario's {rate_hz / 1e6:.4g} MHz: "
            "give linksim cancel --sample-rate"
        )
    response = taps @ np.exp(-2j * np.pi * np.outer(np.arange(count), offsets / rate_hz))
    gains = power(response).sum(axis=(0, 1))
    if (share := np.mean(gains < _UNSOUNDED * gains.max())) > _UNSOUNDED_SHARE:
        notes.append(
            f"has next to no gain in {share:.0%} of the used band: if the captured signal was "
            "narrower than that band, it could not show the channel there"
        )
    fits = band.is_ofdm and (count - 1) * band.ticks_per_sample < MOST_TICKS
    if fits and abs(rate_hz / band.sample_rate_hz - 1) < 1e-6:
        return MeasuredLeak(taps[None], tuple(notes))
    leak = _fitted(response, band)
    return replace(leak, notes=(*notes, *leak.notes))
