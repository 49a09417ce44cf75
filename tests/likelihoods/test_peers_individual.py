"""Every parametric individual fit of the reference, from no starting values."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jfrail
from tests.helpers import reference_file, thorough_but

LAWS = {"none": "none", "ingau": "inverse_gaussian", "possta": "positive_stable", "lognormal": "log_normal"}
LAWS |= {"loglogistic": "log_logistic"}
BLOCKS = ("counting_process", "exact_quadrature", "slope_unconstrained", "confirmed")


def entries_by_model():
    """Entries of one model share a compiled program, so they share a test."""
    found = {}
    for entry in reference_file("peers").get("entries", []):
        if entry.get("convention") in ("parfm", "eha", "survreg"):
            frailty, baseline = (
                LAWS.get(entry["model"][part], entry["model"][part]) for part in ("frailty", "baseline")
            )
            # parfm's log-normal frailty has median 1, which on these baselines is another model.
            if not (frailty == "log_normal" and baseline.startswith("log_")):
                found.setdefault(f"{frailty}-{baseline}", []).append(entry)
    return found


ENTRIES = entries_by_model()


def fit_entry(entry, model, shared, **more):
    table, columns = pd.read_csv(shared / "data" / entry["data"][0]), entry["columns"]
    table = table if entry["subset"] == "all rows" else table.query(entry["subset"])
    if "interval" in columns:
        roles = {"time": "upper", "lower": "lower", "event": "status"}
    else:
        roles = {role: role for role in ("time", "event", "entry", "cluster") if columns.get(role)}
        table = table.assign(**{role: table.eval(columns[role]) for role in roles})
    return jfrail.fit(table, model, **roles, covariates=columns["covariates"], method="mle", **more)


def in_parfm_terms(values, model):
    frailty, baseline = model.split("-")
    found = {name[5:-1]: value for name, value in values.items() if name.startswith("beta")}
    if frailty == "positive_stable":
        found["nu"] = 1 - values["alpha"]
    elif frailty != "none":
        found |= {"sigma2": np.log1p(values["gamma"])} if frailty == "log_normal" else {"theta": values["gamma"]}
    median = np.exp(-found.get("sigma2", 0) / 2)
    return found | {
        "exponential": lambda rate, **_: {"lambda": rate * median},
        "gompertz": lambda a, b, **_: {"lambda": a * median, "gamma": b},
        "weibull": lambda shape, scale, **_: {"lambda": scale**-shape * median, "rho": shape},
        "log_logistic": lambda shape, scale, **_: {"alpha": -shape * np.log(scale), "kappa": shape},
        "log_normal": lambda scale, sigma, **_: {"mu": np.log(scale), "sigma": sigma},
    }[baseline](**values)


def test_the_reference_has_all_its_entries(shared):
    assert sum(map(len, ENTRIES.values())) == 57


@pytest.mark.parametrize("model", thorough_but(ENTRIES, usual=["gamma-weibull"]))
def test_confirmed_optima(model, shared):
    for entry in ENTRIES[model]:
        block = next(entry[name] for name in BLOCKS if name in entry)
        fit = fit_entry(entry, model, shared, recurrent="counting_process" in entry, intervals="wald")
        result = fit.as_dict()["fits"][0]
        assert result["status"] == ("boundary" if block["on_boundary"] else "ok"), entry["id"]
        assert result["log_likelihood"] == pytest.approx(block["loglik"], abs=1e-4), entry["id"]
        estimates = {name: each["estimate"] for name, each in result["parameters"].items()}
        assert in_parfm_terms(estimates, model) == pytest.approx(block["estimates"], rel=1e-3, abs=1e-12), entry["id"]
        # One parameter's standard error carries over by the slope of its own conversion.
        for name, each in result["parameters"].items():
            here, there = (in_parfm_terms(estimates | {name: each["estimate"] * k}, model) for k in (1, 1 + 1e-6))
            changed = [key for key in here if here[key] != there[key] and key not in ("lambda", "alpha")]
            if changed and each["sd"] is not None:
                slope = abs((there[changed[0]] - here[changed[0]]) / (1e-6 * each["estimate"]))
                assert_allclose(slope * each["sd"], block["se"][changed[0]], rtol=0.01, err_msg=f"{entry['id']} {name}")
