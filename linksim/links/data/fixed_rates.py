"""Link adaptation leans on the block error model, so a validation judges that at fixed rates."""

from typing import Any

import numpy as np

from linksim.arrays import Array
from linksim.links.data.keys import Coding

# About how far a turbo code on QAM is from capacity, as a factor on the SINR.
_CODE_GAP = 1.6


def fixed_rates(coding: Coding, rates: Array) -> list[dict[str, Any]]:
    """Changes of keys that bracket what one stream's measured rates can carry, by a rule that owes
    nothing to the model."""
    carried = np.log2(1 + (2 ** np.quantile(rates, [0.25, 0.5, 0.75]) - 1) / _CODE_GAP)
    efficiencies = [entry.efficiency for entry in coding.rates.values()]
    levels = (np.searchsorted(efficiencies, carried) + np.arange(-1, 2)).clip(1, len(efficiencies))
    plain = {"coding.follow": False} if coding.follow else {}
    return [coding.at_level(int(level)) | plain for level in np.unique(levels)]
