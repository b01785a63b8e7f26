"""The law that advice works: what a message recommends, the model accepts."""

import ast
import re
from functools import partial

from tests.laws.laws import NEW, TIMES, heard
from tests.laws.options import VALUES

# The ways in which csreg declines a request. Any other exception is a crash.
REFUSALS = (ValueError, NotImplementedError)

# Advice runs from one of these verbs to the end of its sentence.
ADVICE = re.compile(r"\b(?:[Uu]se|Fit|fit a|Refit|[Tt]ry|[Gg]ive|compare a fit)\b.*?(?:\.\s|\.$|$)")
SETTING = re.compile(r"\b(\w+)=('\w+'|None|True|\d+(?:\.\d+)?)")
CALL = re.compile(r"\b(\w+_\w+)\b(?!=)")


def requests(study):
    """Calls that every fit either answers or declines with a reason, by the method's name."""
    event = {"event": study.events[0]}
    return {
        "summary": {},
        "lr_test_terms": {},
        "wald_test_terms": {},
        "test_frailty": {},
        "test_proportional": {},
        "test_fit": {"nrep": 20, "seed": 1},
        "time_ratios": {},
        "conf_int": {"method": "percentile"},
        "predict": {"exog": NEW, "times": [0.01, 9.0], "which": "hazard", **event},
        "get_prediction": {"exog": NEW[1:], "times": [TIMES[0], 3.9], "method": "wald", **event},
        "simulate": {"seed": 1},
    }


def messages_of(call):
    """A call's warnings, with the notes of a summary, or else its refusal."""
    try:
        answer, messages = heard(call)
    except REFUSALS as refusal:
        return [str(refusal)]
    return [*messages, " ".join((getattr(answer, "extra_txt", None) or "").split())]


def advice_works(study, res):
    calls = requests(study)
    messages = set()
    for name, arguments in calls.items():
        messages.update(messages_of(partial(getattr(res, name), **arguments)))
    for sentence in sorted({found for text in messages for found in ADVICE.findall(text)}):
        try:
            _follow(sentence, study, res, calls)
        except (*REFUSALS, TypeError) as refusal:
            raise AssertionError(f"{sentence!r} leads to: {refusal}") from refusal


def _follow(sentence, study, res, calls):
    if "a spline" in sentence:
        study = study.without("baseline")
    for option, text in SETTING.findall(sentence):
        value = ast.literal_eval(text)
        if option == "cov_type":
            keywords = VALUES["cov_type"][value][1]
            if value == "bootstrap":
                keywords = keywords | {"nrep": 2}
            study.but(cov_type=value, cov_kwds=keywords).fit()
        elif option == "method":
            res.summary_frame(method=value)
        elif option == "baseline":
            # A penalty belongs to the spline that is being replaced.
            study.without("smoothing", "smoothing_grid").with_options(baseline=value).build()
        elif option in VALUES:
            # A grid belongs to the smoothing that is being replaced.
            study.without("smoothing_grid").with_options(**{option: value}).build()
    for name in CALL.findall(sentence):
        if name in calls:
            # The advice may give the call's arguments, as in conf_int(method='profile').
            given = " ".join(re.findall(rf"\b{name}\((.*?)\)", sentence))
            advised = {key: ast.literal_eval(text) for key, text in SETTING.findall(given)}
            getattr(res, name)(**calls[name] | advised)
