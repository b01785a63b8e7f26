"""The models written out directly, a row at a time, sharing no code with csreg."""

import numpy as np
from scipy import integrate, interpolate, special, stats


def assert_same_fit(a, b, tolerance=1e-5):
    """The same effects, variance, errors and likelihood, whatever the columns' names."""
    count = int(np.argmax(a.params.index.str.contains("baseline_|cumhaz_at")))
    np.testing.assert_allclose(
        a.params.to_numpy()[:count], b.params.to_numpy()[:count], atol=tolerance
    )
    np.testing.assert_allclose(a.bse.to_numpy()[:count], b.bse.to_numpy()[:count], 10 * tolerance)
    np.testing.assert_allclose(a.llf, b.llf, atol=tolerance)


def jacobian(function, x, step=1e-5):
    """Central differences, with the last axis for x."""
    x = np.asarray(x, dtype=float)
    return np.stack(
        [(function(x + h) - function(x - h)) / (2 * step) for h in step * np.eye(len(x))], axis=-1
    )


def ispline(spline, t):
    """Ramsay's definition: each piece is the integral of a B-spline, scaled to end at 1."""
    low, high = spline.bounds
    edges = np.r_[[low] * spline.degree, spline.knots, [high] * spline.degree]
    size, columns = len(spline.knots) + spline.degree, []
    for coefs in np.eye(size):
        integral = interpolate.BSpline(edges, coefs, spline.degree - 1).antiderivative()
        columns.append(
            (integral(np.clip(t, low, high)) - integral(low)) / (integral(high) - integral(low))
        )
    return np.stack(columns, axis=-1)


def survival(hazard, r=0):
    return (1 + r * hazard) ** (-1 / r) if r else np.exp(-hazard)


def failure(hazard, r=0):
    return -np.expm1(-np.log1p(r * hazard) / r if r else -hazard)


def gamma_mean(function, variance):
    """E f(b) by adaptive integration over log b. The far left tail counts at f(0)."""
    if not variance:
        return function(1.0)
    k = 1 / variance
    low = max(np.log(max(special.gammaincinv(k, 1e-30), 1e-300) / k), -60)
    high = np.log(special.gammainccinv(k + 10, 1e-20) / k)
    density = stats.loggamma(k, loc=-np.log(k))
    constant = density.logpdf(0) + k

    def integrand(u):
        return function(np.exp(u)) * np.exp(constant + k * (u - np.exp(u)))

    points = np.linspace(low, high, 30)[1:-1]
    main = integrate.quad(integrand, low, high, points=points, epsabs=0, epsrel=1e-11, limit=500)[0]
    return main + function(0.0) * density.cdf(low)


def additive_mean(function, variance, frailty, kink):
    """E f(b) for a normal or uniform b of mean 0, split where f has its kink."""
    if not variance:
        return function(0.0)
    sigma = np.sqrt(variance)
    edge = sigma * (14 if frailty == "normal" else np.sqrt(3))

    def integrand(b):
        normal = np.exp(-b * b / (2 * variance)) / np.sqrt(2 * np.pi * variance)
        return function(b) * (normal if frailty == "normal" else 1 / (2 * edge))

    points = [b for b in [kink, *np.linspace(-edge, edge, 30)] if abs(b) < edge]
    return integrate.quad(integrand, -edge, edge, points=points, epsabs=0, epsrel=1e-11, limit=500)[
        0
    ]


def baseline(res, t, prefix=""):
    return (
        ispline(res.model.baseline, t) @ res.params.filter(regex=f"^{prefix}baseline_").to_numpy()
    )


def linear(res, data, prefix=""):
    return sum(res.params[prefix + name] * data[name].to_numpy() for name in ("x1", "x2"))


def informative_rows(res, data, r=0, frailty="normal", weight=lambda b: 1):
    """Each row's joint log-likelihood in papers 2 and 3, with a `weight` under the integral."""
    c, variance = data["c"].to_numpy(), res.params.get("frailty_var", 0)
    steps = np.searchsorted(res.obs_cumhaz.index, c, side="right")
    total = np.r_[0, res.obs_cumhaz]
    risk = np.exp(linear(res, data, "obs_"))
    deaths, jumps = total[steps] * risk, np.diff(total, prepend=0)[steps] * risk
    rows = zip(c, data["d"], data["died"], baseline(res, c), linear(res, data), deaths, jumps)

    def one(t, d, died, base, eta, death, jump):
        def status(b, hazard):
            return weight(b) * (failure if d else survival)(hazard, r)

        def observed(multiplier):
            return (multiplier * jump) ** died * np.exp(-multiplier * death)

        if not hasattr(res.model, "time_scale"):
            return gamma_mean(lambda b: status(b, b * base * np.exp(eta)) * observed(b), variance)
        h, tau = base + eta * t, t / res.model.time_scale
        return additive_mean(
            lambda b: status(b, max(h + tau * b, 0)) * observed(np.exp(b)),
            variance,
            frailty,
            -h / tau,
        )

    return np.log([one(*row) for row in rows])
