"""What a run says of a loss to half duplex."""

import numpy as np
import pytest
from scipy import stats

from linksim.links.hetnet.remarks import remarks
from support import link_of, run


@pytest.mark.parametrize("scatter", [0.02, 0.4])
def test_a_loss_is_told_only_if_its_paired_interval_excludes_zero(scatter):
    hd = np.linspace(1, 9, 10)
    ficic = hd - 0.08 + scatter * np.resize([1, -1], 10)
    entries = {
        (scheme, "waveform", "all", "rate"): np.c_[rates, np.ones(10)]
        for scheme, rates in (("ficic", ficic), ("hd", hd))
    }
    said = list(remarks(link_of({}).scenario, entries))
    assert bool(said) == (stats.ttest_rel(ficic, hd).pvalue < 0.05) == (scatter < 0.1)


def test_the_finding_says_that_a_relay_with_a_strong_echo_loses():
    results = run({"sources": "formula", "drops": 20, "relay.residual_db": -4}, "relay")
    assert "less than half duplex" in results.finding
