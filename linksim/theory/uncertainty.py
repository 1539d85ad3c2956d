"""From estimates and their `Doubt` to channels for which to design, and on which to try designs."""

from dataclasses import replace

import numpy as np

from linksim.arrays import Array, hermitian, over, power
from linksim.engine.random import Stream
from linksim.network.doubt import Doubt
from linksim.network.drop import Channels
from linksim.network.radio import Radio
from linksim.theory.reception import heard_distortion, radiated_distortion

# Pairs of opposite draws. A narrow band has no subcarriers to average over, and needs more.
_PAIRS = {True: 8, False: 64}


def equivalent_channels(known: Channels, radio: Radio, weight: float) -> Channels:
    """Channels whose interference plus noise is the mean of what the true ones may give.

    `weight` scales the errors' powers. All that no forwarding can cancel becomes further macro
    streams: one that only the users hear, and one that only each listening antenna does.
    """
    doubt = known.doubt
    assert doubt
    drops, subcarriers, users, antennas = known.pico_user.shape
    lost = weight * (1 - np.mean(doubt.drift.correlations**2)) if doubt.drift else 0.0
    kept = max(1 - lost, 1e-6)
    unheard = kept * weight * doubt.macro_user.sum(axis=-1)
    unheard = unheard + radio.pico_power * radiated_distortion(known, radio)
    covariance = kept * weight * doubt.pico_user[..., None] * np.eye(antennas)
    if doubt.drift:
        unheard = unheard + lost * doubt.drift.macro_power.sum(axis=-1)[:, None]
        covariance = covariance + lost * doubt.drift.pico_covariance[:, None]
    misheard = weight * doubt.macro_pico.sum(axis=-1) + heard_distortion(known, radio)
    heard = [known.macro_pico, np.sqrt(misheard)[..., None] * np.eye(misheard.shape[-1])]
    spread = None
    if radio.band.is_ofdm:
        spread = np.broadcast_to(_root(covariance), (drops, subcarriers, users, antennas, antennas))
    else:
        # An error in a user's channel lets in the forwarded signal and the other users' data.
        error = np.trace(covariance, axis1=-2, axis2=-1).real / antennas
        share = over(error, power(known.pico_user).sum(axis=-1)).mean(axis=-1)
        heard.append(np.sqrt(share)[..., None, None] * known.macro_pico)
        unheard = unheard + error * radio.pico_power * (users - 1) / users
    macro_pico = np.concatenate([*heard, 0 * known.macro_pico[..., :1]], axis=-1)
    macro_user = np.zeros((drops, subcarriers, users, macro_pico.shape[-1]), complex)
    macro_user[..., : known.macro_user.shape[-1]] = np.sqrt(kept) * known.macro_user
    macro_user[..., -1] = np.sqrt(unheard)
    return replace(
        known,
        macro_pico=macro_pico,
        macro_user=macro_user,
        pico_user=np.sqrt(kept) * known.pico_user,
        pico_user_spread=spread,
        doubt=None,
    )


def possible_channels(known: Channels, radio: Radio) -> list[Channels]:
    """Equally likely truths, over the time in which a design is used.

    All drops share the same few random numbers, so a design depends on its own drop alone.
    """
    doubt, random = known.doubt, Stream(0, "doubt", [0])
    assert doubt
    if not (doubt.drift or doubt.macro_user.any() or doubt.pico_user.any()):
        return [known]
    found = []
    for number in range(pairs := _PAIRS[radio.band.is_ofdm]):
        instants = doubt.drift.correlations if doubt.drift else np.ones(1)
        kept = instants[number * len(instants) // pairs]
        errors = _errors(known, doubt, radio, random, kept)
        means = (known.macro_pico, kept * known.macro_user, kept * known.pico_user)
        for sign in (1, -1):
            a, m, h = (mean + sign * error for mean, error in zip(means, errors, strict=True))
            found.append(replace(known, macro_pico=a, macro_user=m, pico_user=h))
    return found


def _errors(
    known: Channels, doubt: Doubt, radio: Radio, random: Stream, kept: float
) -> list[Array]:
    a, m, h = (
        np.sqrt(getattr(doubt, name)) * random.normal(*getattr(known, name).shape[1:])
        for name in ("macro_pico", "macro_user", "pico_user")
    )
    if not (drift := doubt.drift):
        return [a, m, h]

    def faded(profile: Array, columns: int) -> Array:
        taps = np.sqrt(profile)[:, :, None] * random.normal(
            profile.shape[1], columns, profile.shape[2]
        )
        return np.sqrt(1 - kept**2) * radio.band.response(taps)

    macro = faded(drift.macro_profile, m.shape[-1]) * np.sqrt(drift.macro_power)[:, None]
    pico = np.einsum(
        "dnkj,dkja->dnka", faded(drift.pico_profile, h.shape[-1]), _root(drift.pico_covariance)
    )
    return [a, kept * m + macro, kept * h + pico]


def _root(covariance: Array) -> Array:
    """S, such that Sᴴ S is the covariance."""
    values, vectors = np.linalg.eigh(covariance)
    return np.sqrt(np.maximum(values, 0))[..., None] * hermitian(vectors)
