import itertools
import json
import warnings

import pandas as pd
import pytest

import linksim

COLUMNS = ["scheme", "source", "user", "metric", "value", "low", "high", "count"]


@pytest.fixture(scope="session")
def made_up():
    """Results with chosen numbers: `estimate(scheme, source, *swept values)` gives each row's
    value, or its value, low and high, or None for no row. `gain` does the same for the first
    scheme's gains over the last."""

    def build(
        sweep, estimate, schemes=("ficic",), sources=("formula",), metric="rate", gain=None, **info
    ):
        axes = [name.split(",") for name in sweep]
        keys = [key for axis in axes for key in axis]
        steps = [[v if isinstance(v, tuple) else (v,) for v in axis] for axis in sweep.values()]
        points = [sum(rows, ()) for rows in itertools.product(*steps)]
        rows = []
        for values, scheme, source in itertools.product(points, schemes, sources):
            if (found := estimate(scheme, source, *values)) is not None:
                triple = found if isinstance(found, tuple) else (found, found - 0.5, found + 0.25)
                rows.append([*values, scheme, source, "all", metric, *map(float, triple), 1])
        gains = [
            [*values, schemes[0], schemes[-1], source, "all", metric, *gain(source, *values), 1]
            for values, source in itertools.product(points, sources if gain else ())
        ]
        described = [
            {"values": dict(zip(keys, values, strict=True)), "drops": 1, "stopped": "drops"}
            for values in points
        ]
        facts = {
            **{"finished": True, "name": "made-up", "title": "", "link": "ofdm", "seed": 1},
            **{"axes": axes, "figure": {}, "versions": {}, "failures": [], "notes": []},
            **{"seconds": 0.0, "samples": 0, "points": described},
        }
        # As in run.json, where an infinite value is a word.
        facts = json.loads(json.dumps(facts | info), parse_constant=lambda word: str(float(word)))
        table, none = pd.DataFrame(rows, columns=keys + COLUMNS), pd.DataFrame()
        gains = pd.DataFrame(gains, columns=[*keys, "scheme", "against", *COLUMNS[1:]])
        return linksim.Results(table, none, none, none, "", facts, None, _gains=gains)

    return build


@pytest.fixture(scope="session")
def validation():
    """A real validation in which radiated distortion breaks the formula."""
    scenario = {
        "link": "narrowband",
        "schemes": ["ficic", "hd"],
        "drops": 24,
        "pico": {"tx_distortion_db": -20},
        "waveform": {"symbols": 200, "subframe_symbols": 100},
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", linksim.LinksimWarning)
        return linksim.validate(scenario, jobs=1)


@pytest.fixture(scope="session")
def sweep_folder(tmp_path_factory):
    """A real sweep of formulas, stored with its report."""
    folder = tmp_path_factory.mktemp("sweep")
    scenario = {
        "title": "<script>document.body.remove()</script> =1+1 $x_1 $\\bad{$",
        "link": "narrowband",
        "schemes": ["ficic", "hd"],
        "sources": ["formula"],
        "drops": 12,
        "waveform": {"modulation": "gaussian"},
    }
    linksim.run(scenario, sweep={"pico.sir_self_db": [70, 90, float("inf")]}, out=folder, jobs=1)
    return folder
