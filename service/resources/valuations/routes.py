from service.platform.web.fields import AppContext
from service.platform.web.routing import resource_router
from service.resources.valuations.calculation import value_book
from service.resources.valuations.schemas import ValuationAnswer, ValuationRequest

router = resource_router("instruments")


@router.post("/valuations", response_model_exclude_unset=True)
def post_valuation(context: AppContext, request: ValuationRequest) -> ValuationAnswer:
    """Each position's value and sensitivities at one close. It needs no history. Not stored."""
    with context.transaction() as session:
        return value_book(session, context.cache, request)
