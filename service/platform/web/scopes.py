"""What a key may do. Each scope includes those before it."""

import re
from typing import Literal, get_args

Scope = Literal["read", "check", "write", "admin"]
SCOPES: tuple[Scope, ...] = get_args(Scope)

# Health checks, the API docs, and the dashboard's own files, which hold no data.
_PUBLIC = re.compile(r"/|/healthz|/readyz|/openapi\.json|/docs(/.*)?|/static/.*")
_STORES_NOTHING = re.compile(r"/v1/(evaluations|position-files|stress|valuations|var/[^/]+/replay)")


def scope_needed(method: str, path: str) -> Scope | None:
    reads = method in ("GET", "HEAD")
    if reads and _PUBLIC.fullmatch(path):
        return None
    if method == "DELETE" or path.startswith(("/v1/keys", "/v1/webhooks")):
        return "admin"
    if method == "POST" and path in ("/v1/var", "/v1/var/batch"):
        return "check"
    return "read" if reads or (method == "POST" and _STORES_NOTHING.fullmatch(path)) else "write"
