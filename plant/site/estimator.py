"""How large a fault must be before the estimator reports it."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from plant.site.base import Name, NotNegative, Positive, Section, unknown_name

if TYPE_CHECKING:
    from plant.site.model import Site


class EstimatorSettings(Section):
    least_leak_pct: Annotated[float, Field(gt=0, le=100)] = 0.9  # of the network's throughput
    least_plug_kpa: Positive | None = None  # by default 0.3 under vacuum and 1 under pressure
    background_leak_m3_h_km: NotNegative | None = None  # by default 20 under vacuum and 0.5 under pressure
    pressurised_nodes: tuple[Name, ...] = ()  # meant to be above the air's pressure, such as a station's discharge


def estimator_problems(site: "Site") -> Iterator[str]:
    nodes = dict.fromkeys(node.id for node in site.nodes)
    for name in site.estimator.pressurised_nodes:
        yield from unknown_name("estimator, pressurised_nodes", "node", name, nodes)
