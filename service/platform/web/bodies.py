"""The bodies of routes that take either JSON or a file."""

import re
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Annotated, Any, TypeVar

from fastapi import Depends, Request
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, ValidationError
from pydantic_core import from_json
from starlette.datastructures import UploadFile

from service.platform.errors import RequestError

_Model = TypeVar("_Model", bound=BaseModel)
_BOM = b"\xef\xbb\xbf"
_SMALL = 2**20  # the limits on JSON are not checked in a form
_DAY = re.compile(r"\d{8}|\d+[-/.]\d+[-/.]\d")  # a date or an epoch, which no field resembles
_UNKNOWN_FIELD = ("extra_forbidden", "unexpected_keyword_argument")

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
    in_form: bool = False
    _parsed: list[Any] = field(default_factory=list)

    def holds(self, model: type[BaseModel], file_options: BaseModel) -> bool:
        """Whether it is meant as the route's own JSON. Another program's JSON is a file."""
        if not self.is_json or (self.in_form and len(self.content) > _SMALL):
            return False
        content = self.content.removeprefix(_BOM)
        try:
            self._parsed.append(model.model_validate_json(content))
        except ValidationError as error:
            return not (self.in_form or _given(file_options) or _is_foreign(content, model, error))
        if self.in_form:
            raise RequestError("the file holds JSON; send it as the body itself, not in a form")
        return True

    def parse(self, model: type[_Model], file_options: BaseModel) -> _Model:
        """As JSON. Options for files would be ignored, so they are refused."""
        if given := _given(file_options):
            raise RequestError(f"?{given[0]} applies to files, not to JSON; leave it out")
        if self._parsed and isinstance(parsed := self._parsed.pop(), model):
            return parsed
        try:
            return model.model_validate_json(self.content.removeprefix(_BOM))
        except ValidationError as error:
            faults = [{**fault, "loc": ("body", *fault["loc"])} for fault in error.errors()]
            raise RequestValidationError(faults) from None


def _given(file_options: BaseModel) -> list[str]:
    return list(file_options.model_dump(exclude_defaults=True, exclude={"dry_run"}))


def _is_foreign(content: bytes, model: type[BaseModel], error: ValidationError) -> bool:
    """A request with a slip in it is not: as a file, what was misspelt would be ignored."""
    try:
        document = from_json(content)
    except ValueError:
        return bool(re.match(rb"\s*\{.*\}\s*\n\s*\{", content[:_SMALL]))  # JSON Lines
    if not isinstance(document, dict):
        return isinstance(document, list) and any(isinstance(one, dict | list) for one in document)
    own = document.keys() & model.model_fields.keys() - {"currency"}
    if not own:
        nested = [name for name, value in document.items() if isinstance(value, dict | list)]
        misspelt = any(get_close_matches(name, model.model_fields, cutoff=0.85) for name in nested)
        dated = any(map(_DAY.match, document))
        return bool(nested or dated or len(document) > 5) and not misspelt
    unknown = {
        fault["loc"][2]
        for fault in error.errors(include_input=False)
        if len(fault["loc"]) == 3 and fault["type"] in _UNKNOWN_FIELD
    }
    return len(own) == 1 and len(unknown) > 1


async def _upload(request: Request) -> Upload:
    content_type = request.headers.get("content-type", "")
    if _media_type(content_type) == "multipart/form-data":
        content = await _only_file(request)
        content_type, in_form = "", True
    else:
        content, in_form = request.scope["state"]["body"], False
    if not content:
        raise RequestError("the body is empty; send JSON or a file")
    return Upload(content, is_json(content_type, content), in_form)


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
