"""Who is asking."""

from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Request

from service.platform.errors import ForbiddenError
from service.platform.web.scopes import SCOPES, Scope


@dataclass(frozen=True)
class Identity:
    """`key` is a key's name, or None while the service has no keys."""

    key: str | None
    scope: Scope

    def require(self, scope: Scope) -> None:
        if SCOPES.index(self.scope) < SCOPES.index(scope):
            raise ForbiddenError(
                f"this needs the scope {scope}, and the key {self.key!r} has {self.scope}; use a "
                f"key from `varserve keys create NAME --scope {scope}`"
            )


async def _caller(request: Request) -> Identity:
    identity: Identity = request.scope["state"]["caller"]
    return identity


Caller = Annotated[Identity, Depends(_caller)]
