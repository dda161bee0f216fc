from service.stress.schemas import StressAnswer, StressRequest
from service.stress.testing import stress_test
from service.web.fields import AppContext
from service.web.routing import resource_router

router = resource_router("stress")


@router.post("/stress")
def post_stress(context: AppContext, request: StressRequest) -> StressAnswer:
    """Today's positions in a period of stress, in past episodes and under shocks. Not stored."""
    with context.transaction() as session:
        return stress_test(session, context, request)
