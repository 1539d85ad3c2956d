"""The paper's equations as pure functions, each on a batch of drops.

The paper is Han, Yang and Chen, "Full Duplex Assisted Inter-cell Interference Cancellation in
Heterogeneous Networks". Equations have the numbers of its preprint, arXiv 1510.07703. Powers are in
watts, and ratios are linear.

- `narrowband` and `wideband` give the power and the SINR that given precoders achieve.
- `single_user_precoders`, `multi_user_precoders` and `wideband_precoders` design precoders.
- `asymptotes` has the limits of the single-user optimum.
- `awgn_ber`, `rayleigh_ber` and `mimo` are textbook results, which are not the paper's.
"""

from linksim.theory import asymptotes, mimo, narrowband, wideband
from linksim.theory.error_rates import awgn_ber, rayleigh_ber
from linksim.theory.formulas import paper
from linksim.theory.multi_user import multi_user_precoders
from linksim.theory.narrowband import Precoders
from linksim.theory.single_user import optimal_beta, single_user_precoders, single_user_sinr
from linksim.theory.wideband_design import wideband_precoders

__all__ = [
    "Precoders",
    "asymptotes",
    "awgn_ber",
    "mimo",
    "multi_user_precoders",
    "narrowband",
    "optimal_beta",
    "paper",
    "rayleigh_ber",
    "single_user_precoders",
    "single_user_sinr",
    "wideband",
    "wideband_precoders",
]
