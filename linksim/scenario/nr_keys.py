"""The keys of `[waveform]` that follow from NR's spacing and resource blocks."""

from typing import Any

from linksim.errors import InputError, warn
from linksim.network import numerology
from linksim.network.nr_rates import MAX_RESOURCE_BLOCKS, SUBCARRIERS_PER_BLOCK, listed
from linksim.scenario.schema import Waveform

# A scenario may give these itself. They are written out only if it does.
SET_UNLESS_GIVEN = ("waveform.fft_size", "waveform.prefix_samples")


def nr_keys(w: Waveform) -> dict[str, Any]:
    """By dotted key; none unless one of NR's keys is given."""
    if (w.spacing_khz, w.resource_blocks, w.channel_mhz) == (None, None, None):
        return {}
    spacing_khz = 15 if w.spacing_khz is None else w.spacing_khz
    if spacing_khz not in numerology.SPACINGS_KHZ:
        raise InputError(
            f"waveform.spacing_khz = {spacing_khz}: should be {listed(numerology.SPACINGS_KHZ)}"
        )
    subcarriers, asked = _subcarriers(w, spacing_khz)
    size = w.fft_size if "fft_size" in w.model_fields_set else numerology.fft_size(subcarriers)
    if subcarriers > size or size % numerology.FFT_STEP:
        raise InputError(
            f"{asked} needs an FFT that holds {subcarriers} subcarriers and is a multiple of "
            f"{numerology.FFT_STEP}, but waveform.fft_size = {size}: take that out, or make it "
            f"{numerology.fft_size(subcarriers)}"
        )
    normal = numerology.normal_prefix(size)
    prefix = w.prefix_samples if "prefix_samples" in w.model_fields_set else normal
    if prefix not in (normal, size // 4):
        warn(
            f"waveform.prefix_samples = {prefix} is neither NR's normal prefix of {normal} nor its "
            f"extended one of {size // 4}, so no symbol has a longer one: take it out for NR's"
        )
    found = {
        "spacing_khz": spacing_khz,
        "subcarriers": subcarriers,
        "fft_size": size,
        "prefix_samples": prefix,
        "sample_rate_hz": size * spacing_khz * 1e3,
    }
    return {f"waveform.{name}": value for name, value in found.items()}


def _subcarriers(w: Waveform, spacing_khz: int) -> tuple[int, str]:
    """And the key that asks for them, with its value."""
    if w.channel_mhz is not None:
        counts, asked = numerology.channels(spacing_khz), f"channel_mhz = {w.channel_mhz:g}"
        if w.channel_mhz not in counts:
            raise InputError(
                f"waveform.{asked} does not exist at waveform.spacing_khz = {spacing_khz}: should "
                f"be {listed(counts)}"
            )
        subcarriers = counts[w.channel_mhz] * SUBCARRIERS_PER_BLOCK
    elif w.resource_blocks is not None:
        subcarriers = w.resource_blocks * SUBCARRIERS_PER_BLOCK
        asked = f"resource_blocks = {w.resource_blocks}"
    else:
        subcarriers, asked = w.subcarriers, f"subcarriers = {w.subcarriers}"
    blocks, rest = divmod(subcarriers, SUBCARRIERS_PER_BLOCK)
    if rest or blocks > MAX_RESOURCE_BLOCKS:
        raise InputError(
            f"waveform.{asked} cannot be in NR, whose largest FFT of 4096 holds up to "
            f"{MAX_RESOURCE_BLOCKS} whole resource blocks of {SUBCARRIERS_PER_BLOCK} subcarriers"
        )
    return subcarriers, f"waveform.{asked}"
