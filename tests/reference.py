"""Public data, and other programs' results on them. `data/README.md` has the credit."""

import json
from pathlib import Path

import pandas as pd

import jaxsurv as js

DATA = Path(__file__).parent / "data"
VALUES = json.loads((DATA / "values.json").read_text())


def load(name):
    """A frame with the reference's column names, and the arguments that name its outcome."""
    if name == "channing":
        rows = js.datasets.load(name).assign(male=lambda d: d["sex"] == "Male")
        return rows, {"time": "exit", "event": "died", "entry": "entry"}
    if name == "flchain":
        rows = js.datasets.load(name)
        rows = rows.assign(male=rows["sex"] == "M", flc_top=rows["flc.grp"] == 10)
        return rows, {"time": "exit", "event": "death", "entry": "age", "missing": "drop"}
    if name == "flchain_246":
        rows, outcome = load("flchain")
        return rows[32::32], outcome
    if name == "lung_from_zero":
        rows, outcome = load("lung")
        return rows.assign(entry=0), {**outcome, "entry": "entry"}
    if name == "stanford2_152":
        rows = js.datasets.load("stanford2").dropna().query("time >= 10").eval("age2 = age**2")
        return rows, {"time": "time", "event": "status"}
    if name == "stanford2_day_30":  # as if the first visit were on day 30
        rows = js.datasets.load("stanford2").eval("early = status == 1 and time <= 30")
        rows = rows.assign(time=rows["time"].mask(rows["early"], 30), died=rows["status"] == 1)
        rows["died"] &= ~rows["early"]
        return rows, {"time": "time", "event": "died", "left_censored": "early"}
    rows = pd.read_csv(DATA / f"{name}.csv")
    if name == "aids":
        return rows, {"time": "time", "right_truncation": "limit"}
    roles = {"weights": "weight", "cluster": "id"}
    extra = {role: column for role, column in roles.items() if column in rows}
    return rows, {"time": "time", "event": "event", **extra}
