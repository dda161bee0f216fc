"""Creating, listing and revoking keys."""

import hashlib
import re
import secrets
from collections.abc import Sequence
from datetime import UTC, datetime

from sqlalchemy import select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from service.platform.errors import ConflictError, NotFoundError, RequestError
from service.platform.web.scopes import Scope
from service.resources.access.tables import ApiKey

# A running service reads the keys again once its copy is this old.
REFRESH_SECONDS = 0.5


def digest_of(secret: str) -> str:
    """A key is 256 random bits, so a slow or salted hash would add nothing."""
    return hashlib.sha256(secret.encode()).hexdigest()


def create_key(session: Session, name: str, scope: Scope, portfolios: Sequence[str] = ()) -> str:
    """The key itself, which is not stored."""
    if not re.fullmatch(r"\w[\w.@-]{0,99}", name):
        raise RequestError("a key's name has up to 100 letters, digits and the marks _ . @ -")
    if portfolios and scope == "admin":
        raise RequestError("an admin key reaches everything; give a desk's key the scope write")
    secret = f"vs_{secrets.token_urlsafe(32)}"
    row = insert(ApiKey).values(
        name=name, scope=scope, digest=digest_of(secret), portfolios=sorted(set(portfolios)) or None
    )
    if session.scalar(row.on_conflict_do_nothing().returning(ApiKey.id)) is None:
        raise ConflictError(
            f"a key named {name!r} exists or has existed, and answers record their key by name; "
            f"choose another"
        )
    return secret


def all_keys(session: Session) -> Sequence[ApiKey]:
    return session.scalars(select(ApiKey).order_by(ApiKey.id)).all()


def revoke_key(session: Session, name: str) -> ApiKey:
    if (key := session.scalar(select(ApiKey).filter_by(name=name))) is None:
        raise NotFoundError(f"there is no key named {name!r}; `varserve keys list` shows them")
    key.revoked_at = key.revoked_at or datetime.now(UTC)
    return key
