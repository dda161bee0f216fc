"""The main job, over HTTP, on real prices. It carries on from wherever an earlier run stopped."""

from service.demo.calls import DemoError
from service.demo.tour import run_demo

__all__ = ["DemoError", "run_demo"]
