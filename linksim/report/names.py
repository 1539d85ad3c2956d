"""The words for schemes, sources, metrics and swept keys, as a paper would print them."""

import re
from collections.abc import Mapping
from typing import Any

SOURCES = {"formula": "formula", "exact": "exact model", "waveform": "measured"}
QUANTITIES = {"sinr": "SINR", "ber": "BER"}

_SCHEMES = {
    "ficic": "fICIC",
    "hd": "HD",
    "ici-free": "ICI-free",
    "hd-sic": "HD-SIC",
    "eicic": "eICIC",
    "comp-cb": "CoMP-CB",
    "ficic+eicic": "fICIC + eICIC",
    "ficic+comp-cb": "fICIC + CoMP-CB",
    "point-to-point": "Point to point",
}

_KEYS = {
    "macro.antennas": "Macro antennas",
    "macro.users": "Macro users",
    "macro.power_dbm": "Macro power (dBm)",
    "macro.modulation": "Macro modulation",
    "macro.rate_bps_hz": "Macro user's rate (bit/s/Hz)",
    "macro.blank_share": "Share of blank subframes",
    "pico.distance_m": "Distance from the macro station (m)",
    "pico.inr_db": "Interference-to-noise ratio (dB)",
    "pico.user_distance_m": "Distance to the pico users (m)",
    "pico.users": "Pico users",
    "pico.tx_antennas": "Transmit antennas",
    "pico.rx_antennas": "Listening antennas",
    "pico.power_dbm": "Pico power (dBm)",
    "pico.delay_samples": "Processing delay (samples)",
    "pico.extra_delay_samples": "Delay beyond the design (samples)",
    "pico.forward_taps": "Forwarding taps",
    "pico.forward_gain_db": "Forwarding gain over the design (dB)",
    "pico.sir_self_db": "Signal to self-interference ratio (dB)",
    "pico.coupling_db": "Self-interference coupling (dB)",
    "pico.analog_cancellation_db": "Analog cancellation (dB)",
    "pico.leak_taps": "Taps of the leak",
    "pico.tx_distortion_db": "Transmitter distortion (dB)",
    "pico.rx_distortion_db": "Receiver distortion (dB)",
    "pico.canceller": "Canceller",
    "pico.canceller.model": "Canceller",
    "pico.training_repeats": "Training repeats",
    "pico.training_samples": "Training length (samples)",
    "pico.gaussian_equivalent": "Gaussian model of equal EVM",
    "pico.transmitter.#.backoff_db": "Amplifier back-off (dB)",
    "pico.receiver.#.bits": "Pico ADC resolution (bits)",
    "pue.estimator": "Channel estimator",
    "noise.snr_edge_db": "SNR at the cell edge (dB)",
    "noise.es_n0_db": "Symbol energy over noise density, Es/N0 (dB)",
    "noise.eb_n0_db": "Bit energy over noise density, Eb/N0 (dB)",
    "channels.model": "Channel model",
    "channels.speed_kmh": "Speed (km/h)",
    "channels.delay_spread_ns": "Delay spread (ns)",
    "channels.carrier_ghz": "Carrier frequency (GHz)",
    "knowledge.estimation": "Channel estimation",
    "knowledge.feedback": "Feedback",
    "knowledge.refresh_ms": "Period of new precoders (ms)",
    "knowledge.age_ms": "Age of the channel knowledge (ms)",
    "waveform.modulation": "Modulation",
    "waveform.symbols": "Symbols in a drop",
    "waveform.prefix_samples": "Cyclic prefix (samples)",
    "waveform.bandwidth_hz": "Bandwidth (Hz)",
    "coding.code": "Code",
    "coding.cqi": "CQI",
    "coding.code_rate": "Code rate",
    "coding.iterations": "Decoder iterations",
}

# Where the value reads better in front: "4 taps", "imperfect feedback".
_NOUNS = {
    "macro.antennas": "macro antennas",
    "macro.users": "macro users",
    "pico.users": "pico users",
    "pico.tx_antennas": "transmit antennas",
    "pico.rx_antennas": "listening antennas",
    "pico.forward_taps": "taps",
    "pico.canceller.model": "canceller",
    "knowledge.estimation": "estimation",
    "knowledge.feedback": "feedback",
}
_PHRASES = {
    ("pico.gaussian_equivalent", "true"): "Gaussian model",
    ("pico.gaussian_equivalent", "false"): "real hardware",
}


def scheme_name(scheme: str) -> str:
    return _SCHEMES.get(scheme, scheme)


def key_label(key: str) -> str:
    return _KEYS.get(re.sub(r"\.\d+\.", ".#.", key), key)


def as_text(value: Any) -> str:
    """One spelling for a swept value, which JSON, CSV and Python each hold in their own way."""
    text = "" if value is None else str(value)
    if text in ("True", "False"):
        return text.lower()
    if re.fullmatch(r"-?[0-9]+", text):
        return str(int(text))
    try:
        number = float(text)
    except ValueError:
        return text
    return str(int(number)) if number.is_integer() else repr(number)


def value_name(value: Any) -> str:
    text = as_text(value)
    if re.fullmatch(r"bpsk|qpsk|\d+qam", text):
        return text.upper().replace("QAM", "-QAM")
    return {"inf": "∞", "-inf": "−∞", "": "none"}.get(text, text)


def settings_in_words(values: Mapping[str, Any]) -> str:
    """
    >>> settings_in_words({"noise.snr_edge_db": 20.0, "pico.forward_taps": 1})
    'SNR at the cell edge 20 dB, 1 tap'
    """
    return ", ".join(_setting(key, value) for key, value in values.items())


def _setting(key: str, value: Any) -> str:
    text, label = value_name(value), key_label(key)
    if (key, text) in _PHRASES:
        return _PHRASES[key, text]
    if key in _NOUNS:
        return f"{text} {_NOUNS[key].removesuffix('s') if text == '1' else _NOUNS[key]}"
    if label == key:
        return f"{key} = {text}"
    if key == "waveform.modulation":
        return text
    words, _, unit = label.removesuffix(")").rpartition(", ")[2].partition(" (")
    first = words.split()[0]
    if first[1:].islower():
        words = words[0].lower() + words[1:]
    return f"{words} {text} {unit}".strip()


def capitalised(text: str) -> str:
    """Keys and names such as fICIC keep their spelling."""
    first = text.partition(" ")[0]
    return text[0].upper() + text[1:] if first.isalpha() and first.islower() else text
