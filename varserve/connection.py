"""Requests that are safe to repeat, pages, and the wait for a job."""

import os
import random
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from email.utils import parsedate_to_datetime
from itertools import count
from typing import Any
from uuid import uuid4

import httpx

from varserve.errors import InputError, JobError, JobTimeoutError, ProblemError, UnreachableError
from varserve.inputs import as_json, as_query

_DEFAULT_URL = "http://127.0.0.1:8000"
_LOOPBACK = ("127.0.0.1", "localhost", "::1")
# 502 and 504 are how a proxy reports a transport error.
_RETRIED = (429, 502, 503, 504)
_NEVER_SENT = (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout)
_FIRST_PAUSE, _LONGEST_BACKOFF, _LONGEST_RETRY_AFTER = 0.25, 8.0, 60.0
_CONNECT_SECONDS = 10.0
_PAGE_SIZE = 10_000


class Connection:
    def __init__(
        self,
        url: str | None,
        api_key: str | None,
        timeout: float,
        retries: int,
        transport: httpx.BaseTransport | None,
    ) -> None:
        address = _address(os.environ.get("VARSERVE_URL") or _DEFAULT_URL if url is None else url)
        key = (os.environ.get("VARSERVE_API_KEY", "") if api_key is None else api_key).strip()
        if not (key.isascii() and key.isprintable()):
            raise InputError("the API key holds a character that no key has; copy it again")
        self.url, self._retries = str(address.copy_with(userinfo=b"")), retries
        self._http = httpx.Client(
            base_url=address,
            headers={"Authorization": f"Bearer {key}"} if key else {},
            timeout=httpx.Timeout(timeout, connect=min(timeout, _CONNECT_SECONDS)),
            transport=transport,
            # A proxy from the environment would take loopback for its own.
            trust_env=address.host not in _LOOPBACK,
        )

    def close(self) -> None:
        self._http.close()

    def call(
        self, method: str, path: str, body: Any = None, query: Mapping[str, Any] | None = None
    ) -> Any:
        """The answer's JSON. A `body` of bytes is a file, and any other is sent as JSON."""
        response = self.send(method, path, body, query)
        with suppress(ValueError):
            if isinstance(document := response.json(), dict):
                return document
        raise UnreachableError(f"{self.url} does not answer as varserve does; check the address")

    def send(
        self, method: str, path: str, body: Any, query: Mapping[str, Any] | None
    ) -> httpx.Response:
        if not path.startswith("/") or path.startswith("//"):
            raise InputError(f"a path begins with one slash, as in /v1/presets, unlike {path!r}")
        headers = {} if method in ("GET", "HEAD") else {"Idempotency-Key": str(uuid4())}
        if isinstance(body, bytes):
            headers["Content-Type"] = "application/octet-stream"
        elif body is not None:
            headers["Content-Type"], body = "application/json", as_json(body)
        url = httpx.URL(path).copy_merge_params(as_query(query)) if query else path
        response = self._retry(self._http.build_request(method, url, content=body, headers=headers))
        if not response.is_success:
            raise self._problem(response)
        return response

    def _retry(self, request: httpx.Request) -> httpx.Response:
        """Every attempt is the same request, with the same key, so a write happens only once."""
        may_have_arrived = False
        for attempt in count():
            last = attempt >= self._retries
            pause = min(_FIRST_PAUSE * 2**attempt, _LONGEST_BACKOFF) * random.uniform(0.5, 1)
            try:
                response = self._http.send(request)
            except httpx.RequestError as error:
                may_have_arrived |= not isinstance(error, _NEVER_SENT)
                if last:
                    raise self._unreachable(request, error, may_have_arrived) from error
            else:
                asked = _retry_after(response)
                if last or response.status_code not in _RETRIED or asked > _LONGEST_RETRY_AFTER:
                    break
                pause = max(pause, asked)
            time.sleep(pause)
        return response

    def _unreachable(
        self, request: httpx.Request, error: Exception, may_have_arrived: bool
    ) -> UnreachableError:
        cause = str(error).rstrip(".") or type(error).__name__
        if not may_have_arrived:
            return UnreachableError(
                f"cannot reach {self.url} ({cause}); start the service with `varserve serve`, or "
                f"set VARSERVE_URL to its address"
            )
        doubt = "; the request may have taken effect" if request.method != "GET" else ""
        return UnreachableError(f"no answer from {self.url} ({cause}){doubt}")

    def _problem(self, response: httpx.Response) -> ProblemError:
        with suppress(ValueError, KeyError, TypeError):
            problem = response.json()
            return ProblemError(response.status_code, problem["code"], problem["detail"])
        moved = f", pointing to {to}" if (to := response.headers.get("location")) else ""
        detail = (
            f"{self.url} answered {response.reason_phrase or 'with an error'}{moved}, and not as "
            f"varserve does; check the address and any proxy"
        )
        return ProblemError(response.status_code, "http_error", detail)

    def items(self, path: str, query: Mapping[str, Any]) -> list[Any]:
        items, cursor = [], None
        while True:
            page = self.call("GET", path, query={"limit": _PAGE_SIZE, **query, "cursor": cursor})
            if "next" not in page:
                raise InputError(f"{path} is not a list; ask for it with request()")
            items += page["items"]
            if (cursor := page["next"]) is None:
                return items

    def wait(
        self,
        path: str,
        name: str,
        timeout: float | None,
        progress: Callable[[int, int], object] | None = None,
    ) -> Any:
        """The JSON of the job at `path`, once it has succeeded."""
        started, reported = time.monotonic(), None
        while True:
            job = self.call("GET", path)
            if (
                progress
                and (now := (job["progress"]["done"], job["progress"]["total"])) != reported
            ):
                progress(*(reported := now))
            if (status := job["status"]) == "succeeded":
                return job
            if status == "cancelled":
                raise JobError(f"{name} was cancelled", job)
            if status not in ("queued", "running"):
                raise JobError(f"{name} {status}: {job['error']}", job)
            waited = time.monotonic() - started
            if timeout is not None and waited >= timeout:
                fate = "it goes on" if status == "running" else "it starts when a worker is free"
                raise JobTimeoutError(f"{name} is still {status} after {timeout:g} s; {fate}", job)
            pause = min(0.05 + waited / 10, 1.0)
            time.sleep(pause if timeout is None else min(pause, timeout - waited))


def _address(url: str) -> httpx.URL:
    with suppress(httpx.InvalidURL):
        address = httpx.URL(url)
        plain = address.host and not address.query and (address.port or 0) < 2**16
        if address.scheme in ("http", "https") and plain:
            return address.copy_with(path=address.path.rstrip("/").removesuffix("/v1"))
    raise InputError(f"the service's address is written like {_DEFAULT_URL}, not {url!r}")


def _retry_after(response: httpx.Response) -> float:
    """In seconds. The header holds either those or a date."""
    text = response.headers.get("retry-after", "")
    if text.isdecimal():
        return float(text)
    with suppress(ValueError):
        return float(parsedate_to_datetime(text).timestamp() - time.time())
    return 0.0
