"""Fit a case, and check every law on it."""

import re
import traceback
import warnings
from collections import Counter
from dataclasses import dataclass, field

from tests.laws import advice, laws, limit_laws
from tests.laws.options import Case
from tests.laws.study import study_of

CHEAP = [
    laws.the_fit_and_its_predictions_are_one_model,
    laws.a_restricted_mean_is_the_area_under_its_curve,
    laws.equivalent_data_give_equal_results,
    laws.the_presentation_does_not_matter,
    laws.a_stratum_knows_only_its_own_data,
]
NEAR_THE_MAXIMUM = [
    laws.a_test_equals_its_refit,
    laws.an_interval_agrees_with_its_test,
    laws.a_band_holds_its_estimate,
    *CHEAP,
    laws.a_loaded_fit_is_the_fit,
    advice.advice_works,
]
LAWS = NEAR_THE_MAXIMUM + limit_laws.LAWS


@dataclass
class Outcome:
    """`broken` has the evidence against each law. `tally` counts fits, and laws held or exempt."""

    case: Case
    tally: Counter
    refusal: str = ""
    converged: bool = False
    broken: dict[str, str] = field(default_factory=dict)

    def report(self):
        lines = [f"BROKEN {law}: {evidence}" for law, evidence in self.broken.items()]
        return "\n".join([*lines, f"Rerun: python -m tests.laws --case {self.case}"])


def names_an_option(refusal, case):
    return any(re.search(rf"\b{option}\b", refusal) for option in case.labels)


def check(case, chosen=LAWS):
    study = study_of(case)
    outcome = Outcome(case, study.tally)
    with warnings.catch_warnings():
        # A doubtful fit may warn. The laws that are about warnings listen for them.
        warnings.simplefilter("ignore")
        try:
            res = study.fit()
        except Exception as error:
            if isinstance(error, advice.REFUSALS) and names_an_option(str(error), case):
                outcome.refusal = str(error)
            else:
                outcome.broken["a_model_fits_or_refuses_by_name"] = traceback.format_exc(-3)
            return outcome
        outcome.converged = res.converged
        for law in chosen:
            try:
                law(study, res)
            except laws.Exempt as reason:
                outcome.tally[f"{law.__name__}: exempt, as {reason}"] += 1
            except AssertionError as error:
                outcome.broken[law.__name__] = str(error).strip() or traceback.format_exc(-1)
            except Exception:
                outcome.broken[law.__name__] = traceback.format_exc(-3)
            else:
                outcome.tally[f"{law.__name__}: held"] += 1
    return outcome
