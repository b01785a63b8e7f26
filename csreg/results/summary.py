"""What the summary of a fit shows."""

from __future__ import annotations

from itertools import zip_longest

import numpy as np
import pandas as pd

from csreg.results.base import critical_value
from csreg.results.baseline import Baselines
from csreg.results.notes import check_penalty, notes_of
from csreg.results.tables import Report, Section

_DEFAULT_ALPHA = 0.05


def _number(value: float) -> str:
    size = abs(value)
    if size == 0 or not np.isfinite(size):
        return f"{size if size == 0 else value:g}"
    if 0.001 <= size < 1e5:
        return f"{value:.{4 if size < 10 else 2 if size < 1000 else 0}f}"
    return f"{value:.2e}" if 1e-99 < size < 1e99 else f"{value:.0e}"


def _count(value: float) -> str:
    return f"{value:.0f}" if float(value).is_integer() else f"{value:.2f}"


def _pvalue(value: float) -> str:
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def _limits(alpha: float) -> list[str]:
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


class Summaries(Baselines):
    def summary(
        self,
        alpha: float = _DEFAULT_ALPHA,
        baseline: bool = False,
        method: str | None = None,
        *,
        yname: str | None = None,
        xname: list[str] | None = None,
        title: str | None = None,
    ) -> Report:
        """Summarise the fit.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        baseline : bool
            Also list the baseline coefficients.
        method : {"wald", "profile"}, optional
            The limits and tests of the effects, as for `summary_frame`.
        yname, title : str, optional
            The name of the response, and the title.
        xname : list of str, optional
            Names for all the parameters, or for the effects alone.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or call `as_html`, `as_latex` or `as_csv`.
        """
        critical_value(alpha)
        check_penalty(self)
        family, (method, note) = self._family, self._effects_method(alpha, method)
        sections = [self._overview(), self._counts(), *self._effects(alpha, method)]
        # Profiles need the data. Without them, only the one that remove_data kept can be shown.
        profile_alpha = _DEFAULT_ALPHA if self._data.rows is None else alpha
        if family.frailty:
            sections.append(self._frailty(alpha, profile_alpha))
        if family.mass:
            at_zero = (self._fit.theta[family.positions.masses] == 0).any()
            sections.append(self._mass(profile_alpha if at_zero else alpha))
        if baseline:
            at = np.concatenate(family.positions.coefs)
            rows = [
                [
                    self._names[j],
                    _number(self.params[j]),
                    "held" if self._fit.held[j] else _number(self.bse[j]),
                ]
                for j in at
            ]
            sections.append(
                Section("Baseline coefficients at x = 0", ["", "coef", "std err"], rows)
            )
        if xname is not None:
            if len(xname) not in (len(self._names), self.df_model):
                raise ValueError(
                    f"xname has {len(xname)} names. Give {len(self._names)} for all the "
                    f"parameters, or {self.df_model} for the effects."
                )
            names = dict(zip(self._names, map(str, xname)))
            for row in (row for section in sections[2:] for row in section.rows):
                row[0] = names.get(row[0], row[0])
        sections[0].title = sections[0].title if title is None else str(title)
        sections[0].rows[0][1] = sections[0].rows[0][1] if yname is None else str(yname)
        return Report(sections, notes_of(self) + [note] * bool(note))

    def _kind(self) -> tuple[str, str, str]:
        """The model in words, and the short and long name of exp(coef)."""
        family = self._family
        if family.additive:
            return "additive hazards", "", "rate difference"
        if family.r in (0, 1):
            return [
                ("proportional hazards", "HR", "hazard ratio"),
                ("proportional odds", "OR", "odds ratio"),
            ][int(family.r)]
        return f"odds rate, r = {family.r:g}", "ratio", "generalised odds ratio"

    def _overview(self) -> Section:
        family, data, fit, errors = self._family, self._data, self._fit, self._covariance
        covariance = self.cov_type
        if errors.replicates:
            covariance += (
                f", {len(errors.replicates.thetas)} replicates, {errors.replicates.failed} failed"
            )
        if errors.clusters:
            covariance += f", {errors.clusters} groups"
        left = {"Response:": self.model.endog_names, "Model:": self._kind()[0]}
        if self.model._takes_frailty:
            left["Frailty:"] = family.frailty or "none"
        if family.additive:
            left["Time scale:"] = f"{self.model.time_scale:g}"
        left["Baseline:"] = family.baseline.describe()
        for option in data.sources:
            left[f"{option.removeprefix('freq_').capitalize()}:"] = (
                data.source_name(option) or "given"
            )
        left["Covariance:"] = covariance
        left["Method:"] = f"{fit.method}, {fit.iterations} iterations"
        left["Converged:"] = "yes" if self.converged else "NO (see the notes)"
        right = {
            "Rows used:": str(data.counts["used"]),
            "Rows dropped:": str(data.counts["missing"]),
        }
        if data.counts["zero_weight"]:
            right["Rows of weight 0:"] = str(data.counts["zero_weight"])
        if "freq_weights" in data.sources:
            right["Subjects:"] = _count(self.nobs)
        right["Parameters:"] = _count(self.df_modelwc)
        right |= {
            "Log-likelihood:": f"{self.llf:.3f}",
            "AIC:": f"{self.aic:.3f}",
            "BIC:": f"{self.bic:.3f}",
        }
        rows = [[*a, *b] for a, b in zip_longest(left.items(), right.items(), fillvalue=("", ""))]
        return Section(f"{type(self.model).__name__} Regression Results", None, rows)

    def _counts(self) -> Section:
        facts, events = self.model._facts, self._data.events
        kinds = dict(facts.kinds)
        title = "Subjects by kind of observation"
        if facts.deaths is not None:
            kinds |= {"died": [facts.deaths], "sacrificed": [facts.nobs - facts.deaths]}
        if len(events) == 1:
            return Section(
                title, ["", *kinds], [["", *(_count(counts[0]) for counts in kinds.values())]]
            )
        rows = [
            [event, *(_count(counts[j]) for counts in kinds.values())]
            for j, event in enumerate(events)
        ]
        return Section(title, ["", *kinds], rows)

    def _effects(self, alpha: float, method: str) -> list[Section]:
        family, table = self._family, self._effects_table(alpha, method)
        test, how = ["z", "P>|z|"], ""
        if method == "profile":
            table["z"] = [self._ratio([j]) for j in family.positions.regression]
            test, how = ["LR", "P(LR)"], "; profile limits"
        given = " given the frailty" if family.frailty else ""

        def section(part: pd.DataFrame, on: str, short: str, long: str) -> Section:
            last = ["ratio", "ratio_lower", "ratio_upper"] if short else ["ci_lower", "ci_upper"]
            rows = [
                [
                    name,
                    _number(row["coef"]),
                    _number(row["se"]),
                    f"{row['z']:.2f}",
                    _pvalue(row["pvalue"]),
                    *map(_number, row[last]),
                ]
                for name, row in part.iterrows()
            ]
            meaning = f"{short}: {long}{given}" if short else f"coef: {long} per unit of time"
            header = ["", "coef", "std err", *test, *filter(None, [short]), *_limits(alpha)]
            return Section(f"Effects on {on} ({meaning}{how})", header, rows)

        count = len(family.positions.beta)
        sections = [section(table.iloc[:count], "failure", *self._kind()[1:])] if count else []
        if len(table) > count:
            sections.append(
                section(table.iloc[count:], "the observation time", "HR", "hazard ratio")
            )
        return sections

    def _frailty(self, alpha: float, profile_alpha: float) -> Section:
        (j,) = self._family.positions.variance
        variance, error, robust = self.params[j], self.bse[j], self._covariance.is_robust
        test: dict[str, str] = {}
        if not self.converged:
            title, limits = "Frailty variance (no interval without convergence)", np.full(2, np.nan)
        elif robust and variance > 0:
            with np.errstate(over="ignore"):
                limits = variance * np.exp(
                    critical_value(alpha) * error / variance * np.array([-1, 1])
                )
            title = "Frailty variance (Wald interval on the log scale)"
        else:
            alpha, ratio = profile_alpha, self._frailty_test()
            limits = np.array(self._profile_limits(j, alpha))
            interval = "model-based " * robust + "profile interval"
            title = f"Frailty variance ({interval}; LR test of 0, boundary mixture)"
            test = {"LR": f"{ratio.statistic:.3f}", "P(LR)": _pvalue(ratio.pvalue)}
        rows = [
            [
                "frailty_var",
                _number(variance),
                _number(error) if variance else "",
                *map(_number, limits),
                *test.values(),
            ]
        ]
        if self._family.frailty == "gamma" and not self._family.r:
            taus = [1 - 2 / (value + 2) for value in (variance, *limits)]
            rows.append(
                ["Kendall's tau", _number(taus[0]), "", *map(_number, taus[1:]), *[""] * len(test)]
            )
        return Section(title, ["", "estimate", "std err", *_limits(alpha), *test], rows)

    def _mass(self, alpha: float) -> Section:
        table, rows = self.prob_instantaneous(alpha=alpha), []
        for j, (_, row) in zip(self._family.positions.masses, table.iterrows()):
            name, free = self._names[j], not self._fit.held[j]
            rows.append(
                [name, _number(self.params[j]), _number(self.bse[j]) if free else "", "", ""]
            )
            label = name.removesuffix("cumhaz_at_zero") + "p0 = P(T = 0)"
            rows.append(
                [
                    label,
                    _number(row["predicted"]),
                    _number(row["se"]) if free else "",
                    *map(_number, row.iloc[2:]),
                ]
            )
        return Section(
            "Instantaneous failures at x = 0", ["", "estimate", "std err", *_limits(alpha)], rows
        )
