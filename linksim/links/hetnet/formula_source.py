"""The source `formula`: the registered function that the scenario names, on each design."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from linksim.arrays import Array
from linksim.links.data.results import Missed, SubframeClass
from linksim.measure.readings import Readings
from linksim.network.design import Design, Prediction
from linksim.network.drop import Drop
from linksim.network.radio import SATURATION
from linksim.registry import lookup
from linksim.theory.emission import emission_of, leakage_of
from linksim.theory.formulas import as_subtracting
from linksim.theory.reception import missed_share, reception
from linksim.user_code import calling, shaped


def prediction(name: str, drop: Drop, design: Design) -> Prediction:
    """Calls a formula, which may be a user's."""
    formula = lookup("formula", name)
    with calling("formula", formula):
        said = formula(drop, as_subtracting(drop, design))
        if not isinstance(said, Prediction):
            raise ValueError("it must return a Prediction")
        drops, subcarriers, _, users = design.data.shape
        sinr = shaped("sinr", said.sinr, (drops, subcarriers, users), float)
        tx_power = shaped("tx_power", said.tx_power, (drops,), float)
        if not (sinr.min() >= 0 and sinr.max() < np.inf and tx_power.min() >= 0):
            raise ValueError("its sinr and tx_power must be linear, 0 or more, and not NaN")
    return replace(said, sinr=sinr, tx_power=tx_power)


def missed(name: str, drop: Drop, design: Design) -> Missed | None:
    """The macro blocks that the decoders lose. Their share is always by the paper's powers."""
    if design.decoders is None:
        return None
    macro_sinr = reception(drop.channels(design.macro), design, drop.radio).macro_sinr
    without = prediction(name, drop, replace(design, decoders=None))
    return Missed(missed_share(macro_sinr, drop.radio) * design.decoders, without.sinr)


def predicted(link: Any) -> Readings:
    """An unstable loop has an infinite power, and counts with the one at which it saturates."""
    classes, ceiling = link.predicted_classes(), SATURATION * link.radio.pico_power
    oscillating = np.any([np.isinf(each.tx_power) for each in classes], axis=0)
    classes = [replace(each, tx_power=np.minimum(each.tx_power, ceiling)) for each in classes]
    readings = link.predictor.readings(link.designs, classes)
    alarm = {"oscillating": oscillating} if link.full_duplex else {}
    emissions = {"aclr_db": _leakage(link)} if link.radio.minds_emissions else {}
    decoded = _decoded(link.designs, classes)
    return replace(readings, metrics={**readings.metrics, **emissions, **decoded, **alarm})


def _decoded(designs: Sequence[Design], classes: Sequence[SubframeClass]) -> dict[str, Array]:
    shares = [
        design.share
        * np.mean([d.decoders * (1 - each.missed.share) for d, each in moments], axis=0)
        for design, said in zip(designs, classes, strict=True)
        if (moments := _with_missed(design, said))
    ]
    return {"decoded": np.sum(shares, axis=0)} if shares else {}


def _with_missed(design: Design, said: SubframeClass) -> list[tuple[Any, Any]]:
    return [(d, each) for d, each in said.subframes or [(design, said)] if each.missed]


def _leakage(link: Any) -> Array:
    """Of the first designs, over the subframes in which they serve."""
    radio, each, shares = link.radio, [], []
    for design in (design for design in link.designs if design.serves):
        emission = emission_of(link.drop.at(0.0).channels(design.macro), radio, design.forward_taps)
        each.append(leakage_of(design, emission, radio))
        shares.append(design.share)
    return np.average(each, axis=0, weights=shares) if each else np.zeros(len(link.drops))
