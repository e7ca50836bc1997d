"""A summary of the rows that a fit used."""

import numpy as np

from jaxsurv.analysis.checks.groups import natural_groups
from jaxsurv.analysis.context import FitContext
from jaxsurv.design.columns import is_numeric
from jaxsurv.render.blocks import Block
from jaxsurv.text import number


def data_summary(context: FitContext) -> list[Block]:
    cohort, groups = context.cohort, natural_groups(context)
    roles, copies = cohort.roles, cohort.copies
    times = {
        roles.entry: cohort.entry,
        roles.time: cohort.time,
        roles.right_truncation: cohort.limit,
    }
    numbers = {name: values for name, values in times.items() if values is not None}
    for name in context.design.spec.columns:
        if name not in groups and is_numeric(cohort.frame[name]):
            numbers[name] = cohort.frame[name].to_numpy(float)
    ranges = {"column": [*map(str, numbers)]}
    for title, share in {"least": 0, "25%": 0.25, "median": 0.5, "75%": 0.75, "most": 1}.items():
        ranges[title] = [
            number(np.quantile(values, share, weights=copies, method="inverted_cdf"))
            for values in numbers.values()
        ]
    if not groups:
        return [ranges]
    counts: dict[str, list[str]] = {"group": [], "rows": [], "events": []}
    for name, labels in groups.items():
        counts["group"] += [f"{name}: {label}" for label in labels.categories]
        for title, weights in {"rows": copies, "events": copies * cohort.event}.items():
            totals = np.bincount(labels.codes, weights, len(labels.categories))
            counts[title] += [f"{total:,.0f}" for total in totals]
    return [ranges, counts]
