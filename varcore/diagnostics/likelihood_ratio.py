"""The likelihood-ratio test between two nested fits of one sample."""

from pydantic import Field
from scipy.special import chdtrc

from varcore.dependence.joint import is_elliptical, is_skewed
from varcore.errors import InvalidInputError, InvalidSpecError
from varcore.margins.likelihood import parts_of
from varcore.margins.margin import MarginEstimate
from varcore.models.fits import Estimates
from varcore.models.reports import joint_log_likelihood
from varcore.numerics.hypotheses import Verdict
from varcore.spec.margins import SampledInnovations
from varcore.spec.nesting import dependence_obstacle, margin_obstacle

# Two climbs of one peak end within this of each other.
_TIE = 1e-3
_METHOD = (
    "Twice the gain in log-likelihood, against a chi-squared. It assumes that the larger model's "
    "density is right. Where the smaller model lies on a bound of the larger, as the normal does "
    "for the t or a constant for a moving variance, the p-value is only a guide and usually too "
    "high."
)
_IN_STAGES = (
    " Margins and dependence are estimated in turn, so the joint test is approximate; those of "
    "the margins are not affected."
)


class RatioTest(Verdict):
    """A small p-value speaks for the larger model."""

    degrees_of_freedom: int | None = None


class LikelihoodRatio(RatioTest):
    margins: dict[str, RatioTest] = Field(description="Each margin that differs, on its own.")
    method: str


def likelihood_ratio(restricted: Estimates, general: Estimates) -> LikelihoodRatio:
    """`restricted` must be a special case of `general`, and estimated on the same returns."""
    if obstacle := nesting_obstacle(restricted, general):
        raise InvalidSpecError(f"the models are not nested: {obstacle}; compare their AIC or BIC")
    samples = [(one.symbols, one.observations, one.absolute) for one in (restricted, general)]
    if samples[0] != samples[1] or restricted.weights != general.weights:
        raise InvalidInputError(
            "the fits are of different series, days or books; a likelihood ratio needs one sample"
        )
    pairs = {name: (one, general.margins[name]) for name, one in restricted.margins.items()}
    margins = {
        name: _test(a.log_likelihood, b.log_likelihood, _count(b) - _count(a))
        for name, (a, b) in pairs.items()
        if a.spec != b.spec
        and not margin_obstacle(a.spec, b.spec)
        and restricted.autoregression is general.autoregression is None
    }
    alone = general.weights is not None
    ranked = getattr(general.spec.dependence, "fitted_on", None) == "ranks"
    differ = [one for a, b in pairs.values() if a.spec != b.spec for one in (a, b)]
    if not alone and any(ranked or _sampled(one) for one in differ):
        joint = RatioTest(reason="ranks and empirical margins give no joint likelihood")
    else:
        totals = map(joint_log_likelihood, (restricted, general))
        joint = _test(next(totals), next(totals), _free(general) - _free(restricted))
    method = _METHOD if alone else _METHOD + _IN_STAGES
    return LikelihoodRatio(**dict(joint), margins=margins, method=method)


def nesting_obstacle(restricted: Estimates, general: Estimates) -> str | None:
    """Why the first is no special case of the second, or None if it is."""
    if restricted.members or general.members:
        return "a combination has no likelihood"
    forms = [one.dependence.parameters.get("form") for one in (restricted, general)]
    if obstacle := dependence_obstacle(restricted.spec, general.spec, (forms[0], forms[1])):
        return obstacle
    whole = [_sets_tails(one) for one in (restricted, general)]
    for name in restricted.margins.keys() & general.margins.keys():
        small, large = restricted.margins[name].spec, general.margins[name].spec
        if all(whole):
            small = small.model_copy(update={"innovations": large.innovations})
        if obstacle := margin_obstacle(small, large):
            return f"for {name}, {obstacle}"
    return None


def _test(restricted: float | None, general: float | None, added: int) -> RatioTest:
    if restricted is None or general is None:
        return RatioTest(reason="one of the two has no log-likelihood")
    if added < 1:
        return RatioTest(reason="the larger model estimates no further parameter")
    if general < restricted - _TIE:
        return RatioTest(
            degrees_of_freedom=added,
            reason=f"the larger model fits worse, by {restricted - general:.3g} log-likelihood "
            f"points, as a bound or estimation in stages can cause; prefer the smaller",
        )
    statistic = 2 * max(general - restricted, 0.0)
    return RatioTest(
        statistic=statistic, p_value=chdtrc(added, statistic), degrees_of_freedom=added
    )


def _sets_tails(estimates: Estimates) -> bool:
    """Whether the margins' own shapes are no part of the joint likelihood."""
    return is_elliptical(estimates.spec) or is_skewed(estimates.spec)


def _sampled(margin: MarginEstimate) -> bool:
    return isinstance(margin.spec.innovations, SampledInnovations)


def _count(margin: MarginEstimate, *, shape: bool = True) -> int:
    parts = parts_of(margin.spec)
    return len(parts.names) - (0 if shape else len(parts.innovations.names))


def _free(estimates: Estimates) -> int:
    """The parameters of the joint likelihood."""
    shape = not _sets_tails(estimates)
    free = sum(_count(one, shape=shape) for one in estimates.margins.values())
    slopes = len(estimates.symbols) ** 2 if estimates.autoregression else 0
    return free + slopes + estimates.dependence.free_parameters
