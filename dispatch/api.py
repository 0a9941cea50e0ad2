"""The HTTP API."""

from collections.abc import Mapping
from importlib.metadata import version

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse

from dispatch.routes import alarms, findings, health, metering, records
from dispatch.routes.guard import Guard
from dispatch.service.station import Station
from historian.journal import JournalError
from plant.errors import InputError


def create_app(stations: Mapping[str, Station], *, loopback_only: bool) -> FastAPI:
    # The interactive pages would load their scripts from the internet.
    app = FastAPI(
        title="Firedamp", version=version("firedamp"), openapi_url="/api/openapi.json", docs_url=None, redoc_url=None
    )
    app.state.stations, app.state.loopback_only = stations, loopback_only
    for routes in (health, alarms, findings, metering, records):
        app.include_router(routes.router)
    app.add_middleware(Guard, loopback_only=loopback_only)
    app.add_exception_handler(InputError, _bad_input)
    app.add_exception_handler(RequestValidationError, _invalid_request)
    app.add_exception_handler(JournalError, _journal_failed)
    return app


async def _bad_input(_: Request, error: Exception) -> JSONResponse:
    return JSONResponse({"detail": _encodable(str(error))}, 400)


async def _invalid_request(_: Request, error: Exception) -> JSONResponse:
    """One sentence, like every other error. The default echoes the input, and fails when that holds NaN."""
    assert isinstance(error, RequestValidationError)
    problems = (f"{'.'.join(map(str, problem['loc']))}: {problem['msg']}" for problem in error.errors())
    return JSONResponse({"detail": _encodable("; ".join(problems))}, 422)


async def _journal_failed(_: Request, error: Exception) -> JSONResponse:
    return JSONResponse({"detail": str(error)}, 503)


def _encodable(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()
