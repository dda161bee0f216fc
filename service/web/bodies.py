"""Request bodies: their size limit, and routes that take either JSON or a file."""

import re
from dataclasses import dataclass
from typing import Annotated, Any, TypeVar

from fastapi import Depends, Request
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, ValidationError
from starlette.datastructures import Headers, UploadFile
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.errors import RequestError

_Model = TypeVar("_Model", bound=BaseModel)
_BOM = b"\xef\xbb\xbf"

# Models that `json_or_file` has referred to, for the OpenAPI document to define.
BODY_MODELS: list[type[BaseModel]] = []


class BodyLimit:
    def __init__(self, app: ASGIApp, max_bytes: int) -> None:
        self._app, self._max_bytes = app, max_bytes

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        declared, received = int(Headers(scope=scope).get("content-length", 0)), 0

        async def limited() -> Message:
            nonlocal received
            self._check(declared)
            message = await receive()
            received += len(message.get("body", b""))
            self._check(received)
            return message

        return await self._app(scope, limited, send)

    def _check(self, size: int) -> None:
        if size > self._max_bytes:
            raise HTTPException(
                413,
                f"the body exceeds {self._max_bytes} bytes; send it in parts, or raise "
                f"VARSERVE_MAX_BODY_BYTES",
            )


@dataclass(frozen=True)
class Upload:
    content: bytes
    is_json: bool

    def parse(self, model: type[_Model], file_options: BaseModel) -> _Model:
        """As JSON. Options for files would be ignored, so they are refused."""
        if given := file_options.model_dump(exclude_defaults=True, exclude={"dry_run"}):
            raise RequestError(f"?{next(iter(given))} applies to files, not to JSON; leave it out")
        try:
            return model.model_validate_json(self.content.removeprefix(_BOM))
        except ValidationError as error:
            faults = [{**fault, "loc": ("body", *fault["loc"])} for fault in error.errors()]
            raise RequestValidationError(faults) from None


async def _upload(request: Request) -> Upload:
    media_type = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    if media_type == "multipart/form-data":
        content = await _only_file(request)
    else:
        content = await request.body()
    if not content:
        raise RequestError("the body is empty; send JSON or a file")
    # curl labels everything as a form unless told otherwise, so look at the content too.
    opens_object = re.match(rb'\s*\{\s*["}]', content[:100].removeprefix(_BOM))
    return Upload(content, media_type == "application/json" or bool(opens_object))


async def _only_file(request: Request) -> bytes:
    async with request.form() as form:
        parts = form.multi_items()
        if fields := [name for name, part in parts if not isinstance(part, UploadFile)]:
            raise RequestError(
                f"the form field {fields[0]!r} is not a file; send options in the query, as in "
                f"?symbol=, and the file as in curl -F file=@prices.csv"
            )
        if len(parts) != 1 or not isinstance(file := parts[0][1], UploadFile):
            raise RequestError(f"send one file in a request, not {len(parts)}")
        return await file.read()


UploadBody = Annotated[Upload, Depends(_upload)]


def json_or_file(model: type[BaseModel]) -> dict[str, Any]:
    """The OpenAPI description of an `UploadBody`."""
    BODY_MODELS.append(model)
    binary = {"type": "string", "format": "binary"}
    form = {"type": "object", "properties": {"file": binary}, "required": ["file"]}
    content = {
        "application/json": {"schema": {"$ref": f"#/components/schemas/{model.__name__}"}},
        "text/csv": {"schema": {"type": "string"}},
        "application/octet-stream": {"schema": binary},
        "multipart/form-data": {"schema": form},
    }
    return {"requestBody": {"required": True, "content": content}}
