import multiarch
import numpy as np
import pytest
from scipy import optimize, stats

from tests.books import (
    BOOK,
    VALUES,
    composed,
    covariance_of,
    fitted,
    log_density,
    named,
    notice_codes,
    risk_of,
    shipped_returns,
)
from varcore import estimate
from varcore.dependence.matrices import correlation_of, shrunk
from varcore.models.reports import fit_report

RETURNS = shipped_returns().last(1000)
COVARIANCE = 1e-4 * np.array([[1.0, 1.2], [1.2, 4.0]])


def student_sample(n_days, nu, seed=0):
    t = stats.multivariate_t([1e-3, -2e-3], COVARIANCE * (nu - 2) / nu, df=nu, seed=seed)
    return named(t.rvs(n_days))


def test_normal_is_the_textbook_formula():
    pnl, fit = RETURNS.values @ VALUES, fitted("normal", RETURNS)
    loss, risk = stats.norm(-pnl.mean(), pnl.std(ddof=1)), risk_of(fit, BOOK)
    assert risk.var == pytest.approx(loss.ppf(0.99))
    assert risk.es == pytest.approx(loss.expect(lb=risk.var, conditional=True))
    residuals = RETURNS.values - RETURNS.values.mean(axis=0)
    log_likelihood = log_density(residuals, np.cov(residuals.T)).sum()
    report = fit_report(fit.estimates)
    assert report["log_likelihood"] == pytest.approx(log_likelihood)
    assert report["aic"] == pytest.approx(2 * 9 - 2 * log_likelihood)
    assert report["bic"] == pytest.approx(9 * np.log(1000) - 2 * log_likelihood)


@pytest.mark.parametrize("dof", [None, 4.0])
def test_t_is_the_maximum_that_scipy_finds(dof):
    returns = student_sample(500, 5)

    def unpack(x):
        lower = np.array([[x[2], 0], [x[3], x[4]]]) / 100
        return x[:2] / 100, lower @ lower.T, dof or 2 + np.exp(x[5])

    def cost(x):
        mean, covariance, nu = unpack(x)
        return -log_density(returns.values - mean, covariance, nu).sum()

    best = optimize.minimize(cost, [0, 0, 1, 1, 1.5, 1])
    mean, covariance, nu = unpack(best.x)
    fit = fitted({"preset": "t", "dof": dof}, returns)
    assert fit_report(fit.estimates)["log_likelihood"] == pytest.approx(-best.fun, abs=1e-5)
    assert fit.estimates.dependence.parameters["mu"] == pytest.approx(mean, rel=1e-3)
    scale = np.sqrt(covariance.sum() * (nu - 2) / nu)
    expected = stats.t(nu, -mean.sum(), scale).ppf(0.99)
    assert risk_of(fit, {"S000": 1, "S001": 1}).var == pytest.approx(expected, rel=1e-4)


def test_the_errors_of_nu_and_of_a_correlation_match_their_scatter():
    samples = [student_sample(1000, 9, seed) for seed in range(80)]
    for name, pick in (("t", lambda x: x["nu"]), ("normal", lambda x: x["correlation"][0][1])):
        fits = [estimate(name, sample).estimates.dependence for sample in samples]
        scatter = stats.iqr([pick(fit.parameters) for fit in fits], scale="normal")
        stated = np.median([pick(fit.standard_errors) for fit in fits])
        # 80 repeats measure an interquartile range to 13%.
        assert stated == pytest.approx(scatter, rel=0.3)


@pytest.mark.parametrize("name", ["normal", "t"])
def test_a_monte_carlo_twin_is_within_its_errors_of_the_closed_form(name):
    exact, drawn = (risk_of(fitted(spec, RETURNS), BOOK) for spec in (name, f"{name}-mc"))
    assert exact.var_standard_error is None
    assert 0 < abs(drawn.var - exact.var) < 3 * drawn.var_standard_error < 0.04 * exact.var
    assert 0 < abs(drawn.es - exact.es) < 3 * drawn.es_standard_error


@pytest.mark.parametrize("side", [1, -1])
def test_lognormal_mc_has_the_quantile_of_a_geometric_brownian_motion(side):
    returns = named(4 * RETURNS.values[:, 2:])
    price = stats.lognorm(returns.values.std(ddof=1), scale=np.exp(returns.values.mean()))
    risk = risk_of(fitted("lognormal-mc", returns), {"S000": side})
    expected = side * (1 - price.ppf(0.5 - side * 0.49))
    assert risk.var == pytest.approx(expected, abs=3 * risk.var_standard_error)


def test_the_seed_and_the_paths_set_the_draws():
    def forecast(**overrides):
        return fitted({"preset": "t-mc", "paths": 500, **overrides}, RETURNS).forecast()

    assert forecast().gains.shape == (500, 3)
    assert (forecast(seed=7).gains == forecast(seed=7).gains).all()
    assert (forecast(seed=7).gains != forecast().gains).all()


@pytest.mark.parametrize("decay", [0.94, 0.97])
def test_ewma_is_the_riskmetrics_recursion(decay):
    covariance = np.zeros((3, 3))
    for day in RETURNS.values:
        covariance = decay * covariance + (1 - decay) * np.outer(day, day)
    volatility = np.sqrt(VALUES @ covariance @ VALUES)
    normal = fitted({"preset": "ewma-normal", "decay": decay}, RETURNS)
    assert risk_of(normal, BOOK).var == pytest.approx(volatility * stats.norm.ppf(0.99))
    student = fitted({"preset": "ewma-t", "decay": decay, "dof": 5}, RETURNS)
    assert risk_of(student, BOOK).var == pytest.approx(volatility * 0.6**0.5 * stats.t.ppf(0.99, 5))


def test_ewma_t_recovers_the_degrees_of_freedom():
    spec = {"preset": "ewma-t", "decay": 0.998, "window": "all"}
    found = estimate(spec, student_sample(10_000, 6)).estimates.dependence
    assert found.parameters["nu"] == pytest.approx(6, abs=3 * found.standard_errors["nu"])
    assert found.standard_errors["nu"] < 0.4


@pytest.mark.parametrize("tails", ["normal", "t"])
def test_ccc_agrees_with_multiarch(tails):
    theirs = multiarch.DCC(100 * RETURNS.values, model="ccc", dist=tails).fit(se=None)
    fit = fitted(f"ccc-{tails}", RETURNS)
    in_percent = fit_report(fit.estimates)["log_likelihood"] - 3000 * np.log(100)
    assert in_percent == pytest.approx(theirs.loglik, abs=0.05)
    assert 1e4 * covariance_of(fit) == pytest.approx(theirs.forecast(1)["covariance"][0], rel=2e-3)


@pytest.mark.parametrize("kind", ["ccc", "dcc"])
@pytest.mark.parametrize(("innovations", "joint"), [("skewt", "t"), ("evt", "normal")])
def test_any_margin_keeps_its_own_distribution_under_a_correlation(kind, innovations, joint):
    dependence = {"kind": kind, "distribution": {"kind": joint}}
    fit = fitted(composed(dependence, f"constant gjr {innovations}", paths=50_000), RETURNS)
    margin, forecast = fit.margins["SPX"], fit.forecast()
    risk = forecast.losses({"SPX": 1.0}).risk(0.99)
    own = -np.expm1(margin.mean + margin.volatility * margin.innovations().quantile(0.01))
    assert risk.var == pytest.approx(own, abs=3 * risk.var_standard_error)
    assert 0.85 < np.corrcoef(forecast.gains.T)[0, 1] < 0.99
    assert fit_report(fit.estimates)["log_likelihood"] is None


def sector_sample(n_days, width=100):
    sectors = np.arange(width) % 5
    truth = 0.3 + 0.3 * (sectors[:, None] == sectors) + 0.4 * np.eye(width)
    return truth, np.random.default_rng(0).multivariate_normal(np.zeros(width), truth, n_days)


@pytest.mark.parametrize("n_days", [60, 99, 100, 101, 102, 200])
def test_shrinkage_restores_the_risk_of_the_safest_looking_books_and_keeps_the_markets(n_days):
    truth, rows = sector_sample(n_days)
    sample = correlation_of(rows - rows.mean(axis=0))
    cleaned = shrunk(sample, n_days)
    books = np.linalg.eigh(sample)[1][:, :5]
    raw, stated, true = (np.diag(books.T @ matrix @ books) for matrix in (sample, cleaned, truth))
    assert (raw < true / 5).all()
    assert stated == pytest.approx(true, rel=0.25)
    assert cleaned.sum() == pytest.approx(sample.sum(), rel=0.03)


def test_shrinkage_keeps_strong_correlations_beside_weak_ones():
    loadings = np.repeat([0.95, 0.3], 100)
    truth = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    rows = np.random.default_rng(0).multivariate_normal(np.zeros(200), truth, 400)
    cleaned = shrunk(correlation_of(rows), 400)
    strong, weak, hedged = np.eye(200)[:100].sum(0), np.eye(200)[100:].sum(0), np.zeros(200)
    hedged[:100] = np.tile([1, -1], 50)
    # A variance from 400 days has a standard error of 7%.
    for book in (strong, weak, hedged):
        assert book @ cleaned @ book == pytest.approx(book @ truth @ book, rel=0.15)
    assert cleaned[:100, :100].mean() == pytest.approx(0.9, abs=0.02)


def test_shrinkage_keeps_a_market_that_is_too_weak_to_stand_out():
    sample = 0.95 * np.eye(20) + 0.05
    np.testing.assert_allclose(shrunk(sample, 40), sample)


@pytest.mark.parametrize(("n_days", "width"), [(3, 100), (5, 100), (10, 500), (4, 2), (6, 3)])
def test_a_shrunk_matrix_has_full_rank_however_few_the_days(n_days, width):
    _, rows = sector_sample(n_days, width)
    cleaned = shrunk(correlation_of(rows - rows.mean(axis=0)), n_days)
    assert np.linalg.eigvalsh(cleaned)[0] > 1e-4
    assert (cleaned == cleaned.T).all()


@pytest.mark.parametrize("name", ["normal", "t"])
def test_with_more_assets_than_days_no_book_looks_riskless_but_a_hedge_of_twins(name):
    _, rows = sector_sample(100, 150)
    returns = named(np.column_stack([rows, -rows[:, 0]]) / 100)
    unseen = np.linalg.svd(rows)[2][-1]
    book, fit = dict(zip(returns.symbols, unseen, strict=False)), fitted(name, returns)
    assert "covariance_shrunk" in notice_codes(fit, book)
    assert fit.forecast().losses(book).variance == pytest.approx(0.4e-4, rel=0.3)
    assert fit.forecast().losses({"S000": 1, "S150": 1}).variance < 1e-16
