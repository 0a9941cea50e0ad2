"""A site's network as arrays, in the site file's order."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from plant.arrays import Floats, Indices
from plant.site import Site


@dataclass(frozen=True, slots=True)
class Network:
    node_index: Mapping[str, int]
    pipe_index: Mapping[str, int]
    elevation_m: Floats
    pipe_from: Indices
    pipe_to: Indices
    length_m: Floats
    bore_m: Floats
    roughness_m: Floats
    zeta: Floats
    pump_from: Indices
    pump_to: Indices
    source_node: Indices
    offtake_node: Indices

    @classmethod
    def of(cls, site: Site) -> "Network":
        node_index = {node.id: index for index, node in enumerate(site.nodes)}

        def nodes(names: Iterable[str]) -> Indices:
            return np.array([node_index[name] for name in names], dtype=np.intp)

        pipe_index = {pipe.id: index for index, pipe in enumerate(site.pipes)}
        zeta = np.array([pipe.effective_zeta for pipe in site.pipes], dtype=float)
        for valve in site.valves:
            zeta[pipe_index[valve.pipe]] += valve.zeta
        return cls(
            node_index=node_index,
            pipe_index=pipe_index,
            elevation_m=np.array([node.elevation_m for node in site.nodes], dtype=float),
            pipe_from=nodes(pipe.from_node for pipe in site.pipes),
            pipe_to=nodes(pipe.to_node for pipe in site.pipes),
            length_m=np.array([pipe.length_m for pipe in site.pipes], dtype=float),
            bore_m=np.array([pipe.bore_mm for pipe in site.pipes], dtype=float) / 1e3,
            roughness_m=np.array([pipe.effective_roughness_mm for pipe in site.pipes], dtype=float) / 1e3,
            zeta=zeta,
            pump_from=nodes(pump.from_node for pump in site.pumps),
            pump_to=nodes(pump.to_node for pump in site.pumps),
            source_node=nodes(source.node for source in site.sources),
            offtake_node=nodes(offtake.node for offtake in site.offtakes),
        )

    @property
    def area_m2(self) -> Floats:
        return np.pi / 4 * self.bore_m**2

    @property
    def rise_m(self) -> Floats:
        """How much higher each pipe's `to` end lies than its `from` end."""
        return self.elevation_m[self.pipe_to] - self.elevation_m[self.pipe_from]
