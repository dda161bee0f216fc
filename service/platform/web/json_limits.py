"""Limits on JSON, checked before each value becomes an object and each fault an error."""

import numpy as np
from numpy.typing import NDArray

from service.platform.errors import RequestError, TooLargeError
from service.platform.settings import Settings, variable

_NOT_MARKS = bytes(set(range(256)) - set(b'[]{}:"'))


def check_json(body: bytes, settings: Settings) -> None:
    if len(body) > settings.max_json_values and _values_in(body) > settings.max_json_values:
        raise TooLargeError(
            f"the JSON holds more than {settings.max_json_values} values; send it in parts or as "
            f"a file, or raise {variable('max_json_values')}"
        )
    if b"\\" in body:
        body = body.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = body.translate(None, _NOT_MARKS)
    # The usual request: few keys, and lists of flat objects.
    nested = marks.replace(b'""', b"").replace(b":", b"").replace(b"{}", b"")
    if len(nested) < settings.max_json_depth and marks.count(b":") <= settings.max_json_keys:
        return
    if len(marks) > 10 * settings.max_json_values:
        raise TooLargeError("the JSON is nearly all punctuation; send a request that /docs shows")
    codes = np.frombuffer(marks, np.uint8)
    quotes = codes == ord('"')
    codes = codes[~(np.logical_xor.accumulate(quotes) | quotes)]  # Outside strings.
    opens, closes = (np.isin(codes, list(pair)) for pair in (b"[{", b"]}"))
    depths = np.cumsum(opens.view(np.int8) - closes.view(np.int8), dtype=np.int32)
    if (deepest := depths.max(initial=0)) > settings.max_json_depth:
        raise RequestError(
            f"the JSON is nested more than {settings.max_json_depth} deep, which no request "
            f"needs; the limit is {variable('max_json_depth')}"
        )
    for depth in range(1, deepest + 1):
        if _most_keys(opens[(depths == depth) & ~closes]) > settings.max_json_keys:
            raise TooLargeError(
                f"an object in the JSON has more than {settings.max_json_keys} keys; the limit "
                f"is {variable('max_json_keys')}"
            )


def _values_in(body: bytes) -> int:
    return body.count(b",") + (body.count(b"{") + body.count(b"[")) // 2


def _most_keys(opens: NDArray[np.bool_]) -> int:
    """Of one depth's marks, which are true where a container opens and false for a key."""
    return int(np.diff(np.flatnonzero(opens), append=len(opens)).max(initial=1)) - 1
