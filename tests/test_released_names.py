"""Every call of the libraries that a release allowed can still be made."""

import inspect
import pkgutil
from pathlib import Path

LINES = Path(__file__).with_name("released_names.txt").read_text().splitlines()


def fault_in(name, arguments):
    place, _, last = name.rpartition(".")
    owner = pkgutil.resolve_name(place)
    fields = {*getattr(owner, "__dataclass_fields__", ()), *getattr(owner, "model_fields", ())}
    if not (hasattr(owner, last) or last in fields):
        return "it is gone"
    if not arguments:
        return None
    signature = inspect.signature(getattr(owner, last))
    in_order = [one.rstrip("?") for one in arguments if "=" not in one]
    if list(signature.parameters)[: len(in_order)] != in_order:
        return f"its arguments are now {signature}"
    required = [one for one in arguments if "?" not in one]
    try:
        for given in (arguments, required):
            by_name = {one.rstrip("=?"): None for one in given if "=" in one}
            signature.bind(*(None for one in given if "=" not in one), **by_name)
    except TypeError as error:
        return str(error)
    return None


def test_released_names_take_their_released_arguments():
    calls = (line.rstrip(")").partition("(") for line in LINES if not line.startswith("#"))
    faults = {name: fault_in(name, listed.replace(",", "").split()) for name, _, listed in calls}
    assert len(faults) > 100
    assert not {name: fault for name, fault in faults.items() if fault}
