"""What each impairment costs, whether or not the formula differs."""

import numpy as np
import pytest
from scipy import stats

import linksim
from linksim.report.verdicts import cost_listings
from support import DIRECT, SMALL_BAND, per_drop, run, validate

pytestmark = pytest.mark.slow

MIXER = {"model": "iq-imbalance", "image_rejection_db": 25}
AMPLIFIER = {"model": "rapp", "backoff_db": 12}
KEYS = DIRECT | SMALL_BAND | {"drops": 6, "noise.es_n0_db": 20, "validation.tolerance_db": 20}
BOTH = KEYS | {"pico.transmitter": [AMPLIFIER, MIXER]}
COSTS = {"validation.impairment_costs": True}


def test_each_cost_is_the_paired_gain_of_a_run_without_it(tmp_path):
    own = per_drop(validate(BOTH | COSTS, out=tmp_path))
    results = linksim.load(tmp_path)
    assert results.attribution.empty  # no verdict differs
    left = {
        "iq-imbalance (pico.transmitter.2)": [AMPLIFIER],
        "rapp (pico.transmitter.1)": [MIXER],
        "all of them": [],
    }
    assert list(results.impairment_costs["without"]) == list(left)
    for row in results.impairment_costs.itertuples():
        gains = per_drop(run(KEYS | {"pico.transmitter": left[row.without]})) - own
        wanted = stats.ttest_1samp(gains, 0).confidence_interval()
        assert np.allclose([row.value, row.low, row.high], [gains.mean(), *wanted], atol=1e-6)
    (listing,) = cost_listings(results)
    assert [cells[1] for cells in listing.rows] == list(left)


def test_the_key_keeps_a_folders_trials_and_its_table_goes_with_it(tmp_path):
    plain = validate(BOTH, out=tmp_path)
    assert plain.impairment_costs.empty
    assert validate(BOTH | COSTS, out=tmp_path).table.equals(plain.table)
    assert (tmp_path / "impairment_costs.csv").exists()
    assert validate(BOTH, out=tmp_path).impairment_costs.empty
    assert not (tmp_path / "impairment_costs.csv").exists()


def test_a_link_without_impairments_says_so():
    results = validate(KEYS | COSTS)
    assert results.impairment_costs.empty
    assert any("no impairment has a cost" in note for note in results.info["notes"])
