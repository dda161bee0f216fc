"""Where a book's risk sits, and the scenarios behind it."""

from varcore.attribution.contributions import Attribution, attribute
from varcore.attribution.worst import Scenario, worst_scenarios

__all__ = ["Attribution", "Scenario", "attribute", "worst_scenarios"]
