"""The cell's schemes, keys and metrics, as the paper would print them."""

from collections.abc import Mapping
from dataclasses import replace

from linksim.measure.metrics import METRICS, Metric
from linksim.model.vocabulary import KeyLabel

SCHEMES = {
    "ficic": "fICIC",
    "hd": "HD",
    "ici-free": "ICI-free",
    "hd-sic": "HD-SIC",
    "ficic-sic": "fICIC-SIC",
    "eicic": "eICIC",
    "comp-cb": "CoMP-CB",
    "ficic+eicic": "fICIC + eICIC",
    "ficic+comp-cb": "fICIC + CoMP-CB",
}

VIEW_NOTES = dict.fromkeys(
    ("eicic", "ficic+eicic"), "With eICIC, only one kind of subframe is shown, blank or not."
) | {"incoming_dbm": "Macro signal"}

CELL_METRICS = {
    "oscillating": replace(
        METRICS["oscillating"],
        warnings={
            **METRICS["oscillating"].warnings,
            "waveform": "the pico station oscillates in {share}. They are in the means, with its "
            "signal limited only by pico.peak_limit_db or its amplifier",
            "figure": "The pico station oscillates in some drops.",
        },
    ),
    "feasible": Metric(
        "Share of drops in which the macro signal can be decoded", "share", headline=False
    ),
    "decoded": Metric("Share of the macro blocks decoded", verdict=True, headline=False),
}

LABELS: Mapping[str, str | KeyLabel] = {
    "macro.antennas": KeyLabel("Macro antennas", "macro antennas"),
    "macro.users": KeyLabel("Macro users", "macro users"),
    "macro.power_dbm": "Macro power (dBm)",
    "macro.modulation": "Macro modulation",
    "macro.rate_bps_hz": "Macro user's rate (bit/s/Hz)",
    "macro.blank_share": "Share of blank subframes",
    "pico.distance_m": "Distance from the macro station (m)",
    "pico.inr_db": "Interference-to-noise ratio (dB)",
    "pico.user_distance_m": "Distance to the pico users (m)",
    "pico.users": KeyLabel("Pico users", "pico users"),
    "pico.tx_antennas": KeyLabel("Transmit antennas", "transmit antennas"),
    "pico.rx_antennas": KeyLabel("Listening antennas", "listening antennas"),
    "pico.power_dbm": "Pico power (dBm)",
    "pico.delay_samples": "Processing delay (samples)",
    "pico.extra_delay_samples": "Delay beyond the design (samples)",
    "pico.forward_taps": KeyLabel("Forwarding taps", "taps"),
    "pico.forward_gain_db": "Forwarding gain over the design (dB)",
    "pico.min_aclr_db": "Least ACLR of the design (dB)",
    "pico.objective": KeyLabel(
        "Objective", phrases={"rate": "designed for rate", "throughput": "designed for throughput"}
    ),
    "pico.decoding_margin_db": "Margin for decoding the macro signal (dB)",
    "pico.leak_coherence_ms": "Time between trainings (ms)",
    "pico.protection": KeyLabel(
        "Protection", phrases={"true": "protected", "false": "unprotected"}
    ),
    "pico.receiver.#.backoff_db": "Headroom of the pico receiver (dB)",
    "pico.sir_self_db": "Signal to self-interference ratio, SIR_self (dB)",
    "pico.coupling_db": "Self-interference coupling (dB)",
    "pico.analog_cancellation_db": "Analog cancellation (dB)",
    "pico.leak_taps": "Taps of the self-interference",
    "pico.tx_distortion_db": "Transmitter distortion (dB)",
    "pico.rx_distortion_db": "Receiver distortion (dB)",
    "pico.canceller": "Canceller",
    "pico.canceller.model": KeyLabel("Canceller", "canceller"),
    "pico.training_repeats": "Training repeats",
    "pico.training_samples": "Training length (samples)",
    "pico.gaussian_equivalent": KeyLabel(
        "Gaussian model of equal EVM", phrases={"true": "Gaussian model", "false": "real hardware"}
    ),
    "pico.transmitter.#.backoff_db": "Amplifier back-off (dB)",
    "pico.receiver.#.bits": "Pico ADC resolution (bits)",
    "pue.estimator": "Channel estimator",
    "pue.synchronise": KeyLabel(
        "Receiver", phrases={"true": "synchronising", "false": "fixed timing"}
    ),
    "noise.snr_edge_db": "SNR at the cell edge (dB)",
    "noise.es_n0_db": "Symbol energy over noise density, Es/N0 (dB)",
    "noise.eb_n0_db": "Bit energy over noise density, Eb/N0 (dB)",
    "knowledge.estimation": KeyLabel("Channel estimation", "estimation"),
    "knowledge.feedback": KeyLabel("Feedback", "feedback"),
    "knowledge.robust": KeyLabel("Design", phrases={"true": "robust", "false": "plain"}),
    "knowledge.refresh_ms": "Period of new precoders (ms)",
    "knowledge.age_ms": "Age of the channel knowledge (ms)",
    "waveform.bandwidth_hz": "Bandwidth (Hz)",
}
