"""What a survival curve, a log-rank test and a calibration print."""

import numpy as np

from jaxsurv.analysis.curves.calibration import CalibrationRecord
from jaxsurv.analysis.curves.estimate import CurvesRecord
from jaxsurv.analysis.curves.logrank import LogRankRecord
from jaxsurv.render.blocks import Block, Heading, frame_table, intervals, warning_blocks
from jaxsurv.text import count, number, p_value, percent, quoted


def curve_blocks(curves: CurvesRecord) -> list[Block]:
    start = curves.start
    cohorts = [curve.cohort.reaching(start) for curve in curves.groups.values()]
    columns = {
        "group": [str(label) for label in curves.groups],
        "rows": [f"{rows.n:,}" for rows in cohorts],
        "events": [f"{rows.events:,}" for rows in cohorts],
    }
    notes = [curves.description]
    if start is not None:
        notes.append(f"Survival is conditional on reaching {quoted(start)}.")
    if entries := [rows.entry.min() for rows in cohorts if rows.entry is not None]:
        columns["first entry"] = [number(time) for time in entries]
        if start is None or max(entries) > start:
            notes.append("Each curve is conditional on reaching its group's first entry.")
    if limits := [rows.limit.max() for rows in cohorts if rows.limit is not None]:
        columns["last limit"] = [number(time) for time in limits]
        notes.append("Each curve is conditional on an event by its group's last limit.")
    if curves.min_at_risk > 1:
        notes.append(f"Events with fewer than {curves.min_at_risk} rows at risk are ignored.")
    columns["last exit"] = [number(rows.time.max()) for rows in cohorts]
    columns["median"] = ["not reached" if np.isnan(m) else number(m) for m in curves.medians()]

    doubly = cohorts[0].left is not None
    if doubly and not all(rows.event.any() for rows in cohorts):
        notes.append("With no exact times, the intervals are approximate.")
    kind = "Maximum-likelihood" if doubly else "Product-limit"
    if cohorts[0].lower is not None:
        kind = "Turnbull's"
        notes.append("A fall between two visits is put at the later one, and so is a median.")
    heading = f"{kind} survival curve of {cohorts[0].roles.time_name}"
    heading += "" if curves.by is None else f", by {curves.by}"
    return [Heading(heading), " ".join(notes), columns, *warning_blocks(curves.warnings)]


def logrank_blocks(test: LogRankRecord) -> list[Block]:
    verdict = (
        f"Chi-squared {number(test.statistic)} on {count(test.df, 'degree')} of freedom, "
        f"p {p_value(test.p_value)}. A small p means that the groups' curves differ."
    )
    return [Heading("Log-rank test"), test.description, frame_table(test.groups), verdict]


def calibration_blocks(found: CalibrationRecord) -> list[Block]:
    table, whole = found.table, "{:,}".format
    columns = dict(frame_table(table.drop(columns=["lower", "upper"]), rows=whole, events=whole))
    columns[f"{percent(found.alpha)} interval"] = intervals(table["lower"], table["upper"])
    heading = f"Calibration of survival to {quoted(found.at)}"
    heading += "" if found.given is None else f", given {quoted(found.given)}"
    note = "In a calibrated model, most groups' intervals hold their mean prediction."
    return [Heading(heading), found.description, columns, note, *warning_blocks(found.warnings)]
