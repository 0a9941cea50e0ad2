"""What a route may ask for: the stations, and who is acting."""

from collections.abc import Mapping
from typing import Annotated
from urllib.parse import unquote

from fastapi import Depends, Header, HTTPException, Query, Request

from dispatch.service.station import Station
from plant.errors import suggest

_MOST_NAME_CHARACTERS = 100


async def stations(request: Request) -> Mapping[str, Station]:
    """All of them, by site id."""
    found: Mapping[str, Station] = request.app.state.stations
    return found


Stations = Annotated[Mapping[str, Station], Depends(stations)]


async def station(
    running: Stations,
    site: Annotated[str | None, Query(description="The site's id; needed only if several are served")] = None,
) -> Station:
    if site is None:
        if len(running) > 1:
            raise HTTPException(400, f"several sites are served; add ?site= with one of {', '.join(running)}")
        return next(iter(running.values()))
    if site not in running:
        raise HTTPException(404, f"unknown site {site!r}; {suggest(site, running)}")
    return running[site]


async def actor(
    firedamp_actor: Annotated[str, Header(description="Who is acting, for the audit log; percent-encoded")] = "api",
) -> str:
    """The name is taken on trust: whoever can reach the port may act."""
    name = unquote(firedamp_actor.encode("latin-1")).strip()
    if not name or not name.isprintable() or len(name) > _MOST_NAME_CHARACTERS:
        raise HTTPException(400, f"Firedamp-Actor must be a name of 1 to {_MOST_NAME_CHARACTERS} printable characters")
    return name


OneStation = Annotated[Station, Depends(station)]
Actor = Annotated[str, Depends(actor)]
Count = Annotated[int, Query(ge=1, le=10_000, description="How many at most")]
