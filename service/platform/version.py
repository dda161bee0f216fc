"""The installed release, which every stored number records."""

from importlib.metadata import version

VERSION = version("varserve")
