"""Calls that a type checker must refuse. They are checked, and never run.

``mypy --strict`` reports an ignore comment that is not needed, so it fails if it accepts any.
"""

import csreg


def wrong_choices() -> None:
    data = csreg.datasets.load_mice()
    csreg.CurrentStatus(data, baseline="weibul")  # type: ignore[arg-type]
    csreg.CurrentStatus(data, link="logistik")  # type: ignore[arg-type]
    csreg.CurrentStatus(data, missing="skip")  # type: ignore[arg-type]
    csreg.OddsRateFrailty(data, frailty="gama")  # type: ignore[arg-type]
    csreg.CurrentStatusFrailty(data, effects="own")  # type: ignore[arg-type]
    csreg.ISpline(placement="quantil")  # type: ignore[arg-type]
    csreg.logrank("cbind(a, b) ~ x", data, scores="gehan")  # type: ignore[arg-type]
    csreg.simulate.odds_rate(10, frailty="gama")  # type: ignore[arg-type]

    model = csreg.CurrentStatus(data)
    model.fit(method="nelder")  # type: ignore[arg-type]
    model.fit(cov_type="sandwhich")  # type: ignore[arg-type]
    model.select("dic")  # type: ignore[arg-type]

    res = model.fit()
    res.predict(which="survivor")  # type: ignore[arg-type]
    res.get_prediction(method="delta")  # type: ignore[arg-type]
    res.predict_standardized(which="hazard")  # type: ignore[arg-type]
    res.plot_fit(which="prevalence")  # type: ignore[arg-type]
    res.conf_int(method="score")  # type: ignore[arg-type]
    res.summary(method="percentile")  # type: ignore[arg-type]
    res.plot_residuals(kind="pearson")  # type: ignore[arg-type]
    res.plot_survival(ax="left")  # type: ignore[arg-type]
