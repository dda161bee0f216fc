"""The bodies of routes that take either JSON or a file."""

import re
from dataclasses import dataclass
from typing import Annotated, Any, TypeVar

from fastapi import Depends, Request
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, ValidationError
from starlette.datastructures import UploadFile

from service.platform.errors import RequestError

_Model = TypeVar("_Model", bound=BaseModel)
_BOM = b"\xef\xbb\xbf"

# Models that `json_or_file` has referred to, for the OpenAPI document to define.
BODY_MODELS: list[type[BaseModel]] = []


def is_json(content_type: str, content: bytes) -> bool:
    """curl labels everything as a form unless told otherwise, so the content counts too."""
    opens_object = re.match(rb'\s*\{\s*["}]', content[:100].removeprefix(_BOM))
    return _media_type(content_type).endswith(("/json", "+json")) or bool(opens_object)


def _media_type(content_type: str) -> str:
    return content_type.partition(";")[0].strip().lower()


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
    content_type = request.headers.get("content-type", "")
    if _media_type(content_type) == "multipart/form-data":
        content = await _only_file(request)
        if is_json("", content):
            raise RequestError("the file holds JSON; send it as the body itself, not in a form")
    else:
        content = request.scope["state"]["body"]
    if not content:
        raise RequestError("the body is empty; send JSON or a file")
    return Upload(content, is_json(content_type, content))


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
