"""What every method of the client shares."""

from collections.abc import Mapping
from typing import Any, Self, TypeVar

import httpx

from varserve import answers, inputs
from varserve.connection import Connection
from varserve.errors import InputError
from varserve.frames import Json
from varserve.inputs import Size, segment, sent
from varserve.notices import announce, warnings_by_code, warnings_in

_Answer = TypeVar("_Answer", bound=answers.Answer)


class Calls:
    def __init__(
        self,
        url: str | None = None,
        api_key: str | None = None,
        *,
        timeout: float = 300,
        retries: int = 4,
        transport: httpx.BaseTransport | None = None,
    ) -> None:
        self._connection = Connection(url, api_key, timeout, retries, transport)
        self._call = self._connection.call
        # Backtests whose file of positions drew warnings, which the service does not keep.
        self._started: dict[str, Json] = {}

    def close(self) -> None:
        self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Client({self._connection.url!r})"

    def request(
        self, method: str, path: str, json: Any = None, params: Mapping[str, Any] | None = None
    ) -> Any:
        """Any route, with the usual retries, errors and warnings. Returns its JSON or its text."""
        response = self._connection.send(method.upper(), path, json, params)
        if "json" not in response.headers.get("content-type", ""):
            return response.text
        announce(warnings_in(document := response.json()))
        return document

    def items(self, path: str, **params: Any) -> list[Any]:
        """Every item of any list, from all its pages."""
        items = self._connection.items(path, params)
        announce(warnings_by_code(items))
        return items

    def _ask(self, method: str, path: str, body: Any = None, **query: Any) -> answers.Answer:
        return told(answers.Answer(self._call(method, path, body, query)))

    def _book(self, positions: Any, size: Size | None, **fields: Any) -> tuple[Json, Json]:
        """For a call in which `size` can only be about these positions."""
        book, file = self._read(positions, size, **fields)
        inputs.check_size(size, book)
        return book, file

    def _read(self, positions: Any, size: Size | None, **fields: Any) -> tuple[Json, Json]:
        """A request's fields, and for a file of positions what the service said on reading it."""
        if positions is None:
            return sent(**fields), {}
        if not (file := inputs.as_file(positions)):
            scaled = fields.get("portfolio_value") is not None
            listed = inputs.position_list(positions, size, scaled=scaled)
            return sent(positions=listed, **fields), {}
        if lost := file.options.keys() & {"portfolio_value", "currency", "effective"}:
            raise InputError(f"{min(lost)} is not an option of a File; pass it to the method")
        query = {name: fields.get(name) for name in ("portfolio_value", "currency")}
        read = self._call("POST", "/v1/position-files", file.read(), query | file.options)
        return sent(positions=read["positions"], currency=read["currency"]) | sent(**fields), read


def portfolio_path(name: str) -> str:
    return f"/v1/portfolios/{segment(name)}"


def as_list(names: Any) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def with_warnings(answer: Json, *files: Json) -> Json:
    """What the reader assumed about a file bears on every number that comes from it."""
    own = answer.get("warnings", [])
    read = [one for file in files for one in file.get("warnings", ()) if one not in own]
    return answer | {"warnings": read + own} if read else answer


def told(answer: _Answer) -> _Answer:
    announce(answer.warnings)
    return answer
