"""Health checks."""

from fastapi import APIRouter

from service.platform.database.sessions import takes_writes
from service.platform.errors import ReadOnlyError
from service.platform.version import VERSION
from service.platform.web.fields import Answer, AppContext

router = APIRouter(tags=["health"])


class Health(Answer):
    status: str = "ok"
    version: str = VERSION


@router.get("/healthz")
async def get_health() -> Health:
    """The process is alive."""
    return Health()


@router.get("/readyz")
def get_readiness(context: AppContext) -> Health:
    """The database takes writes. Migrations and compilation are done before the port opens."""
    with context.transaction() as session:
        if not takes_writes(session):
            raise ReadOnlyError
    return Health()
