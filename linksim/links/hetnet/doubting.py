"""How far the station's knowledge can be trusted: from its pilots' SNR, and the users' speed."""

from dataclasses import replace

import numpy as np
import scipy.special

from linksim.arrays import Array, hermitian, over, power
from linksim.links.hetnet.keys import CellSettings
from linksim.links.hetnet.sounding import prior_power
from linksim.network.doubt import Doubt, Drift
from linksim.network.drop import Channels, Drop
from linksim.network.hop import Hop
from linksim.units import from_dbm

_INSTANTS = 8


def with_doubt(
    scenario: CellSettings, drop: Drop, macro: Array, known: Channels, time_s: float
) -> Channels:
    """What was sounded for the design that takes effect at that time, with how wrong it may be."""
    radio, knows = drop.radio, scenario.knowledge
    noise = radio.noise_power / radio.band.subcarriers
    uplink = from_dbm(scenario.pue.power_dbm) / radio.band.subcarriers
    priors = [prior_power(drop.mbs_pbs, macro), prior_power(drop.mbs_pue, macro)]
    priors.append(uplink * drop.pbs_pue.profile.sum(axis=-1)[:, None, :, None])
    # The error of an LMMSE estimate from one pilot.
    heard, direct, own = (p * noise / (p + noise) * (knows.estimation != "perfect") for p in priors)
    if knows.feedback != "perfect":
        received = uplink * power(known.pico_user).sum(axis=-1, keepdims=True)
        direct = direct + (priors[1] - direct) * np.minimum((noise + own) / (received + noise), 1)
    own = own / uplink
    if knows.estimation != "perfect":
        raw = over(known.pico_user * (priors[2] + noise), priors[2])
        smooth, own = _over_frequency(raw, drop, noise / uplink)
        known = replace(known, pico_user=smooth)
    drift = _drift(scenario, drop, priors[1], known, time_s) if drop.pbs_pue.motion else None
    return replace(known, doubt=Doubt(heard, direct, own, drift))


def _over_frequency(raw: Array, drop: Drop, noise: float) -> tuple[Array, Array]:
    """The LMMSE estimate of the users' channels from all subcarriers together, and its error.

    Errors that differ from one subcarrier to the next would mostly cancel in a short filter, and
    a design that feared each in full would forward too little.
    """
    hop = drop.pbs_pue
    phasors = drop.radio.band.phasors(np.arange(hop.taps.shape[-1]))
    basis = phasors * np.sqrt(_shares(hop) * hop.profile.sum(axis=-1, keepdims=True))[:, :, None]
    normal = hermitian(basis) @ basis + noise * np.eye(phasors.shape[1])
    weights = np.linalg.solve(normal, hermitian(basis))
    error = noise * np.einsum("dknt,dktn->dnk", basis, weights).real
    return (basis @ (weights @ raw.swapaxes(1, 2))).swapaxes(1, 2), error[..., None]


def _drift(
    scenario: CellSettings, drop: Drop, prior: Array, known: Channels, time_s: float
) -> Drift:
    """The station knows the users' speed, but not their heading, so the correlation is Clarke's."""
    band, w, knows = drop.radio.band, scenario.waveform, scenario.knowledge
    symbol_s = band.symbol_s
    subframe_s = min(w.subframe_symbols, w.symbols) * symbol_s
    lasts_s = max(min(knows.refresh_ms / 1000, w.symbols * symbol_s - time_s), subframe_s)
    ages_s = knows.age_ms / 1000 + lasts_s * (np.arange(_INSTANTS) + 0.5) / _INSTANTS
    assert drop.pbs_pue.motion
    correlations = scipy.special.j0(2 * np.pi * drop.pbs_pue.motion.top_doppler_hz * ages_s)
    h, hop = known.pico_user, drop.pbs_pue
    covariance = np.einsum("dnka,dnkb->dkab", h.conj(), h) / h.shape[1]
    usual = hop.profile.sum(axis=-1)[..., None, None] * np.eye(h.shape[-1])
    seen, direct = _share_seen(hop)[..., None, None], _share_seen(drop.mbs_pue)[..., None]
    return Drift(
        correlations,
        direct * power(known.macro_user).mean(axis=1) + (1 - direct) * prior.mean(axis=1),
        seen * covariance + (1 - seen) * usual,
        _shares(drop.mbs_pue),
        _shares(hop),
    )


def _shares(hop: Hop) -> Array:
    shares = over(hop.profile, hop.profile.sum(axis=-1, keepdims=True))
    return np.broadcast_to(shares, (*hop.taps.shape[:2], shares.shape[-1]))


def _share_seen(hop: Hop) -> Array:
    """How far a mean over the band stands for one over time: not at all with a single path."""
    return 1 - (_shares(hop) ** 2).sum(axis=-1)
