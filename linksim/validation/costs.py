"""The rate that each impairment costs, whatever the verdicts are.

A gap cannot show that where the design, and with it the formula, takes in a measured residual.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from linksim.measure.gains import Numbered, gain, paired
from linksim.measure.metrics import METRICS
from linksim.model.assumption import Impaired
from linksim.results.outcome import Key
from linksim.runner.series import PlannedSeries
from linksim.scenario.schema import Scenario
from linksim.validation.attribution import assumptions_of, made_true

COLUMNS = ["scheme", "without", "value", "low", "high", "count", "oscillating"]
ALL = "all of them"

Measured = Mapping[Key, Numbered]


def costs(
    scenario: Scenario,
    scheme: str,
    first: Measured,
    rerun: Callable[[list[PlannedSeries]], list[Measured]],
) -> Iterator[list[Any]]:
    """The rows of one scheme at one point, whose own run is `first`: the dearest first."""
    rate, alarm = ((scheme, "waveform", "all", name) for name in ("rate", "oscillating"))
    if rate not in first:
        return
    impaired = [each for each in assumptions_of(scenario, scheme) if isinstance(each, Impaired)]
    removed = {each.cause: [each] for each in impaired}
    removed |= {ALL: impaired} if len(impaired) > 1 else {}
    reruns = rerun([made_true(scenario, scheme, each) for each in removed.values()])
    rows: list[list[Any]] = []
    for cause, found in zip(removed, reruns, strict=True):
        if rate not in found:  # its trials failed, as a note says
            continue
        without, own = paired(found[rate], first[rate])
        if estimate := gain(METRICS["rate"], without, own, counted=True):
            share = float(found[alarm].entries[:, 0].mean()) if alarm in found else 0.0
            rows.append([scheme, cause, *estimate, len(own), share])
    yield from sorted(rows, key=lambda row: (row[1] == ALL, -row[2]))
