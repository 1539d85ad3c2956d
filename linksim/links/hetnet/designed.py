"""The cell's drops and their designs, which all schemes and reruns of a batch share."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

from linksim.engine.graph import Graph
from linksim.links.data.link import DataLink
from linksim.links.hetnet.budget import radio_of
from linksim.links.hetnet.calibration import calibrated_once
from linksim.links.hetnet.channel_file import fixed_leak
from linksim.links.hetnet.channels import draw
from linksim.links.hetnet.keys import CellSettings
from linksim.links.hetnet.precoding import Designer
from linksim.links.hetnet.protection import Ladder
from linksim.model.channels import Batch
from linksim.network.design import Design
from linksim.network.drop import Drop
from linksim.network.hop import Hop
from linksim.network.radio import Radio


class DesignedLink(DataLink):
    has_designs = True

    @property
    def radio(self) -> Radio:
        if "radio" not in self.batch.kept:
            self.batch.kept["radio"] = radio_of(self.batch.scenario, self.band)
        return self.batch.kept["radio"]

    @property
    def designer(self) -> Designer:
        if "designer" not in self.batch.kept:
            drop = draw(self.batch.scenario, self.radio, self.drops)
            self.batch.kept["designer"] = Designer(self.batch.scenario, drop)
        return self.batch.kept["designer"]

    @property
    def drop(self) -> Drop:
        return self.designer.drop

    @cached_property
    def designs(self) -> Sequence[Design]:
        return self.designs_at(0.0)

    def designs_at(self, time_s: float) -> Sequence[Design]:
        scheme, kept = self.scheme, self.batch.kept
        protects = self.batch.scenario.pico.protection and not self.designer.is_fixed(scheme)
        if protects and f"ladder of {scheme}" not in kept:
            ladder = Ladder(replace(self, scenario=self.batch.scenario, off=frozenset()))
            kept[f"ladder of {scheme}"] = (ladder, ladder.designs(0.0)) if ladder.forwards else None
        if not (protects and kept[f"ladder of {scheme}"]):
            return self.designer.designs(scheme, time_s)
        ladder, first = kept[f"ladder of {scheme}"]
        return ladder.designs(time_s) if time_s else first

    def prepared(self) -> Self:
        link = self.with_radio(*calibrated_once(self))
        link.batch.kept["prepared"] = True
        return link

    def foreseen_graph(self) -> Graph:
        if not self.scenario.pico.gaussian_equivalent:
            return self.graph()
        return replace(self, scenario=self.scenario.changed({"pico.transmitter": ()})).graph()

    @property
    def is_prepared(self) -> bool:
        return "prepared" in self.batch.kept

    def with_designs(self, designs: Sequence[Design]) -> Self:
        """On the same channels, at rest."""
        at_rest = self.scenario.changed({self.scenario.channels.motion_key: 0.0})
        link = self.with_radio(at_rest, self.radio)
        link.batch.kept["designer"] = Designer(self.batch.scenario, self.drop.at(0.0))
        link.designer.fix(self.scheme, designs)
        return link

    def with_radio(self, scenario: CellSettings, radio: Radio) -> Self:
        batch = Batch(scenario, self.drops, self.batch.for_figures, kept={"radio": radio})
        return replace(self, scenario=scenario, batch=batch)

    def hops(self) -> Mapping[str, Hop]:
        return self.drop.hops | fixed_leak(self.scenario, self.band, self.drops)

    @property
    def streams(self) -> int:
        return self.scenario.pico.users

    @property
    def full_duplex(self) -> bool:
        return any(design.forwarding is not None for design in self.designs)
