"""Whether standardised residuals behave as their margin assumes."""

from typing import Any

from varcore.numerics.arrays import FloatArray
from varcore.numerics.hypotheses import Verdict, arch_lm, jarque_bera, kolmogorov_smirnov, ljung_box
from varcore.spec.margins import ArmaMean, MarginSpec

RESIDUAL_TESTS = ("ljung_box", "ljung_box_squares", "arch_lm", "jarque_bera", "goodness_of_fit")


def residual_tests(
    spec: MarginSpec, z: FloatArray, probabilities: FloatArray | None
) -> dict[str, dict[str, Any]]:
    """`probabilities` is None where the distribution was read off these same residuals."""
    lags = spec.mean.ar + spec.mean.ma if isinstance(spec.mean, ArmaMean) else ()
    verdicts = (
        ljung_box(z, fitted=lags),
        ljung_box(z * z),
        arch_lm(z),
        jarque_bera(z),
        Verdict(reason="the distribution is taken from these residuals, so it fits them by design")
        if probabilities is None
        else kolmogorov_smirnov(probabilities),
    )
    return {
        name: verdict.model_dump(exclude={"reason"} if verdict.reason is None else None)
        for name, verdict in zip(RESIDUAL_TESTS, verdicts, strict=True)
    }
