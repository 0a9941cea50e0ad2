"""Nodes, pipes and what sits on them."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field

from plant.site.base import Entry, Name, NotNegative, Percent, Positive, duplicate_ids, unknown_name

if TYPE_CHECKING:
    from plant.site.model import Site


class Node(Entry):
    elevation_m: Annotated[float, Field(ge=-5000, le=6000)] = 0


class Link(Entry):
    from_node: Name = Field(alias="from")
    to_node: Name = Field(alias="to")


class Pipe(Link):
    length_m: Positive
    bore_mm: Annotated[float, Field(ge=5, le=5000)]
    roughness_mm: NotNegative = 0.3
    zeta: NotNegative = 0


class Pump(Link):
    """Conserves flow. Stopped, it passes none. A `state` sensor at the pump overrides `running`."""

    running: bool = True


class Valve(Entry):
    """Sits in a pipe. Closed, it stops that pipe's flow. A `state` sensor at the valve overrides `open`."""

    pipe: Name
    kind: Literal["gate", "check"] = "gate"
    open: bool = True


class Terminal(Entry):
    """Where gas enters or leaves the network."""

    node: Name
    flow_m3_h: NotNegative | None = None
    pressure_kpa: Positive | None = None


class Source(Terminal):
    methane_pct: Percent | None = None


class Offtake(Terminal):
    pass


def network_problems(site: "Site") -> Iterator[str]:
    yield from duplicate_ids("nodes", site.nodes)
    # Sensors and meters name any of these by id alone.
    yield from duplicate_ids(
        "pipes, pumps, valves, sources and offtakes",
        (*site.pipes, *site.pumps, *site.valves, *site.sources, *site.offtakes),
    )
    broken = list(_reference_problems(site))
    yield from broken or _disconnected_parts(site)


def _reference_problems(site: "Site") -> Iterator[str]:
    nodes = dict.fromkeys(node.id for node in site.nodes)
    for section, links in (("pipes", site.pipes), ("pumps", site.pumps)):
        for link in links:
            yield from unknown_name(f"{section} {link.id!r}, from", "node", link.from_node, nodes)
            yield from unknown_name(f"{section} {link.id!r}, to", "node", link.to_node, nodes)
            if link.from_node == link.to_node:
                yield f"{section} {link.id!r}: both ends are at {link.to_node!r}; join two different nodes"
    for section, terminals in (("sources", site.sources), ("offtakes", site.offtakes)):
        for terminal in terminals:
            yield from unknown_name(f"{section} {terminal.id!r}, node", "node", terminal.node, nodes)
    pipes = dict.fromkeys(pipe.id for pipe in site.pipes)
    for valve in site.valves:
        yield from unknown_name(f"valves {valve.id!r}, pipe", "pipe", valve.pipe, pipes)


def _disconnected_parts(site: "Site") -> Iterator[str]:
    neighbours: dict[str, list[str]] = {node.id: [] for node in site.nodes}
    for link in (*site.pipes, *site.pumps):
        neighbours[link.from_node].append(link.to_node)
        neighbours[link.to_node].append(link.from_node)
    parts: list[list[str]] = []
    seen: set[str] = set()
    for first in neighbours:
        if first not in seen:
            seen.add(first)
            part = [first]
            for node in part:
                found = [other for other in dict.fromkeys(neighbours[node]) if other not in seen]
                seen.update(found)
                part += found
            parts.append(part)
    main, *others = sorted(parts, key=len, reverse=True)
    for part in others:
        names = ", ".join(map(repr, part[:5])) + (", ..." if len(part) > 5 else "")
        yield (
            f"nodes {names}: disconnected from the part that holds {main[0]!r}; "
            "add the pipe that joins them, or move them to a site file of their own"
        )
