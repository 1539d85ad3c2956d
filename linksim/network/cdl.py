"""The clustered delay lines of 3GPP TR 38.901, clause 7.7.1, between two linear arrays."""

import numpy as np

from linksim.arrays import Array
from linksim.engine.random import Stream
from linksim.network.antennas import steering
from linksim.network.fading import PathRequest, Paths
from linksim.network.model_tables import model_table
from linksim.units import from_db


def cdl_paths(name: str, request: PathRequest) -> Paths:
    """Twenty rays of random phase for each cluster, and one for a line of sight.

    The antennas are isotropic and of one polarisation. Both arrays and the receiver's motion are
    horizontal, and each is turned at random in each drop.
    """
    random, clusters = request.random, model_table("cdl_clusters.csv", name)
    spreads = model_table("cdl_spreads.csv", name)
    cluster, offsets = _rays(clusters["line_of_sight"] > 0)
    aod, aoa, zod, zoa = (
        np.radians(clusters[angle][cluster] + spreads[angle] * _shuffled(offsets, cluster, random))
        for angle in ("aod_deg", "aoa_deg", "zod_deg", "zoa_deg")
    )
    powers = (from_db(clusters["power_db"]) / np.bincount(cluster))[cluster]
    powers /= powers.sum()
    turn_tx, turn_rx, heading = 2 * np.pi * random.uniform(3, 1).swapaxes(0, 1)
    amplitude = np.sqrt(powers) * np.exp(2j * np.pi * random.uniform(len(powers)))
    sending = steering(np.sin(zod) * np.sin(aod + turn_tx), request.transmitters)
    receiving = steering(np.sin(zoa) * np.sin(aoa + turn_rx), request.receivers)
    gains = receiving[:, :, None] * (sending * amplitude[:, None])[:, None]
    delays_s = clusters["delay_in_spreads"][cluster] * request.delay_spread_s
    return Paths(gains, delays_s, powers, np.sin(zoa) * np.cos(aoa - heading))


def _rays(is_specular: Array) -> tuple[Array, Array]:
    """Each ray's row of the table, and its offset in units of the cluster's spread."""
    scattered = model_table("winner_rays.csv")["offset_deg"]  # TR 38.901's table 7.5-3 is the same
    offsets = [np.zeros(1) if specular else scattered for specular in is_specular]
    return np.repeat(np.arange(len(offsets)), [len(o) for o in offsets]), np.concatenate(offsets)


def _shuffled(offsets: Array, cluster: Array, random: Stream) -> Array:
    """(drop, ray): within a cluster, the rays' four angles are coupled at random."""
    return offsets[np.argsort(cluster + random.uniform(len(cluster)), axis=1)]
