"""Who is asking."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Annotated, cast

from fastapi import Depends, Request

from service.platform.errors import ForbiddenError
from service.platform.web.scopes import SCOPES, Scope
from service.resources.access.desks import Desk, acting_for, desk_refusal, is_open_to_desks
from service.resources.access.tables import ApiKey


@dataclass(frozen=True)
class Identity:
    """`key` is a key's name, or None while the service has no keys.

    A desk's key has `portfolios`; any other reaches them all.
    """

    key: str | None
    scope: Scope
    portfolios: tuple[str, ...] = ()

    @staticmethod
    def of(key: ApiKey) -> "Identity":
        return Identity(key.name, cast(Scope, key.scope), tuple(key.portfolios or ()))

    def calling(self, method: str, path: str) -> AbstractContextManager[None]:
        """Within the block, only what this key reaches exists."""
        if self.key is None or not self.portfolios:
            return nullcontext()
        if not is_open_to_desks(method, path):
            raise desk_refusal(self.key, f"{method} {path}")
        return acting_for(Desk(self.key, self.portfolios))

    def has(self, scope: Scope) -> bool:
        return SCOPES.index(self.scope) >= SCOPES.index(scope)

    def require(self, scope: Scope) -> None:
        if not self.has(scope):
            raise ForbiddenError(
                f"this needs the scope {scope}, and the key {self.key!r} has {self.scope}; use a "
                f"key from `varserve keys create NAME --scope {scope}`"
            )


async def _caller(request: Request) -> Identity:
    identity: Identity = request.scope["state"]["caller"]
    return identity


Caller = Annotated[Identity, Depends(_caller)]
