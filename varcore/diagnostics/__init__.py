"""What a fitted model believed on each day, and how well its residuals fit."""

from varcore.diagnostics.history import Diagnostics, diagnose
from varcore.diagnostics.likelihood_ratio import LikelihoodRatio, likelihood_ratio
from varcore.models.reports import fit_report

__all__ = ["Diagnostics", "LikelihoodRatio", "diagnose", "fit_report", "likelihood_ratio"]
