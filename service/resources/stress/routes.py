from service.platform.web.fields import AppContext
from service.platform.web.routing import resource_router
from service.resources.stress.calculation import stress_test
from service.resources.stress.schemas import StressAnswer, StressRequest

router = resource_router("stress")


@router.post("/stress")
def post_stress(context: AppContext, request: StressRequest) -> StressAnswer:
    """Today's positions in a period of stress, in past episodes and under shocks. Not stored."""
    with context.transaction() as session:
        return stress_test(session, context, request)
