"""Many portfolios in one request. Each is answered and stored on its own."""

import time
from functools import partial
from typing import Any

from service.platform.context import Context
from service.platform.errors import RequestError, TooHeavyError
from service.platform.settings import variable
from service.platform.web.idempotency import write_part
from service.platform.web.problems import problem_of
from service.resources.portfolios.schemas import BookRequest
from service.resources.var.answering import answer_var
from service.resources.var.schemas import (
    BatchAnswer,
    BatchItem,
    BatchRequest,
    VarAnswer,
    VarOptions,
    VarRequest,
)
from varcore import VarError


def answer_batch(context: Context, batch: BatchRequest, key: str | None) -> BatchAnswer:
    allowed = context.settings.max_batch_seconds
    deadline = time.monotonic() + allowed
    options = {name: getattr(batch, name) for name in VarOptions.model_fields}

    def answer_in_time(request: VarRequest) -> VarAnswer:
        if time.monotonic() > deadline:
            raise TooHeavyError(
                f"the batch had used its {allowed:g} s; send the rest in another, use a named "
                f"model, or raise {variable('max_batch_seconds')}"
            )
        return answer_var(context, request, key).answer

    items = []
    for number, given in enumerate(batch.portfolios):
        book = BookRequest(portfolio=given) if isinstance(given, str) else given
        fields: dict[str, Any] = options | dict(book)
        fields["currency"] = book.currency or batch.currency
        request = VarRequest.model_construct(**fields)
        try:
            answer = write_part(context, number, VarAnswer, partial(answer_in_time, request))
            items.append(BatchItem(portfolio=book.portfolio, answer=answer))
        except (RequestError, VarError) as error:
            items.append(BatchItem(portfolio=book.portfolio, error=problem_of(error)))
    return BatchAnswer(items=items, failed=sum(item.error is not None for item in items))
