"""What the estimator has found, and accepting the present state as normal."""

from typing import Any

from fastapi import APIRouter
from pydantic import BaseModel, ConfigDict

from dispatch.routes.access import Count, Engineer, OneStation
from dispatch.service import acceptance
from historian import findings

router = APIRouter(tags=["findings"])


class Accept(BaseModel):
    model_config = ConfigDict(extra="forbid")

    comment: str


@router.get("/api/findings")
def list_findings(station: OneStation, count: Count = 100) -> list[dict[str, Any]]:
    """Those that stand, then the cleared ones, each newest first."""
    return findings.newest(station.journal, count)


@router.post("/api/accept", status_code=202)
def accept(body: Accept, station: OneStation, who: Engineer) -> dict[str, Any]:
    """Makes the present state the new normal from the next scan on. The standing findings are cleared."""
    return {"clears": acceptance.request(station.journal, station.clock.now_s(), who, body.comment)}
