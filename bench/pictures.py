"""Draws the manual's pictures, but for the chart of speed: `python -m bench.pictures`."""

import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import jaxsurv as js
from jaxsurv.render.figures.canvas import COLOURS, GREY

DOCS = Path(__file__).parents[1] / "docs"
# The age at which each would be recruited, the age when last known, and whether by then dead.
LIVES = {
    "Event": (62, 78, True),
    "Censored": (55, 70, False),
    "Late entry": (76, 91, True),
    "Truncated": (72, 64, True),
}


def panels(count=2):
    axes = Figure((4.9 * count, 3.5), layout="constrained").subplots(1, count, squeeze=False)[0]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return axes


def concepts():
    lives, ratio = panels()
    for height, (entry, end, died) in enumerate(LIVES.values()):
        colour = COLOURS[0] if entry < end else GREY
        lives.plot([45, min(entry, end)], [height] * 2, ":", color=GREY)
        lives.plot(entry, height, "|", color=colour, markersize=14, markeredgewidth=2)
        lives.plot([min(entry, end), end], [height] * 2, color=colour, linewidth=3)
        lives.plot(
            end, height, "X" if died else "o", color=colour, mfc=colour if died else "w", ms=9
        )
    lives.annotate("entry", (62, -0.25), ha="center")
    lives.annotate("at risk", (70, -0.12), ha="center", color=COLOURS[0])
    lives.annotate("death", (78, -0.25), ha="center")
    lives.annotate("last seen alive", (72, 1), va="center")
    lives.annotate("died before entry,\nso never in the data", (74, 3), va="center", color=GREY)
    lives.set_yticks(range(len(LIVES)), LIVES)
    lives.set(xlabel="Age", xlim=(45, 100), ylim=(3.5, -0.6), title="What is seen of four lives")

    ages = np.linspace(30, 105, 200)
    for colour, stretch in zip(COLOURS, (1, 0.8), strict=False):
        ratio.plot(ages, 0.5 ** ((ages / (80 * stretch)) ** 8), color=colour)
    for age in 70, 80, 90:
        level = 0.5 ** ((age / 80) ** 8)
        ratio.annotate("", (0.8 * age, level), (age, level), arrowprops={"arrowstyle": "->"})
        ratio.annotate(f"{age} to {0.8 * age:.0f}", (age + 2, level), va="center")
    ratio.set(xlabel="Age", ylabel="Survival", title="A time ratio of 0.8")
    lives.figure.savefig(DOCS / "concepts.png", dpi=100)


def cohort():
    df = js.datasets.load("mgus2")
    outcome = {"time": "age + futime / 12", "event": "death", "entry": "age", "missing": "drop"}
    fit = js.aft(df, "relevel(sex, ref='M') * ns(hgb, df=2)", **outcome)
    for name, draw in {
        "effect": lambda ax: fit.plot_effect("hgb", by="sex", reference=13, kind="score", ax=ax),
        "standardised": lambda ax: fit.plot_standardised("sex", given=70, ax=ax),
    }.items():
        draw(panels(1)[0]).figure.savefig(DOCS / f"{name}.png", dpi=110)


def channing():
    df = js.datasets.load("channing")
    with warnings.catch_warnings(action="ignore", category=js.DataWarning):
        curve = js.survival_curve(df, time="exit", event="died", entry="entry", by="sex")
    curve.plot().figure.savefig(DOCS / "channing.png", dpi=90)


if __name__ == "__main__":
    concepts()
    cohort()
    channing()
