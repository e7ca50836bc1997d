"""Our fits beside each peer that is installed, on the same rows, with standard errors.

Cox and Weibull fits are of different models. They are the usual ways to analyse such a cohort.
"""

import argparse

from bench.contenders import CONTENDERS, Case
from bench.recording import recording
from bench.replicates import print_header, print_row

CASES = [
    *(Case(10**power) for power in range(2, 8)),
    Case(10**5, p=1),
    Case(10**5, p=50),
    Case(10**3, entries=False),
    Case(10**4, entries=False),
    Case(10**4, tied=True),
    Case(10**5, tied=True),
    Case(10**5, strata=20),
    Case(10**5, strata=50_000),
    Case(10**5, visits=5),
    Case(10**5, visits=5, shuffled=True),
]
CHARTED = {
    "core.fit": "jaxsurv, Gehan, compiled",
    "js.aft, intervals": "jaxsurv, with intervals",
    "coxph": "R coxph (Cox)",
    "agreg.fit": "R agreg.fit (Cox)",
    "lifelines Cox": "lifelines (Cox)",
    "lifelines Weibull": "lifelines (Weibull)",
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", help="only the cases of these sizes")
    parser.add_argument("--labelled", action="store_true", help="only strata and subjects")
    parser.add_argument("--fits", nargs="+", choices=CONTENDERS, default=list(CONTENDERS))
    parser.add_argument("--chart", metavar="FILE", help="draw the times, as in docs/speed.png")
    args = parser.parse_args()

    print_header("Rows", "Fit", "Model", "First, s", "Again, s", "Peak, MB", "From the root, s.e.")
    results, absent = {}, set()
    for case in (case for case in CASES if not args.rows or case.n in args.rows):
        if args.labelled and case.labels == "none":
            continue
        with case.written() as path:
            for name in (name for name in args.fits if CONTENDERS[name].takes(case)):
                if (found := CONTENDERS[name].time(case, path)) is None:
                    absent.add(name)
                    continue
                results[name, case] = found
                times = f"{found.first:.2g}", f"{found.again:.3g}", f"{found.peak:,.0f}"
                distance = "" if found.distance is None else f"{found.distance:.3f}"
                print_row(case, name, CONTENDERS[name].model, *times, distance)
    print(f"\nNot installed: {', '.join(sorted(absent)) or 'none'}.")
    if args.chart:
        draw(results, args.chart)


def draw(results, path):
    from matplotlib.figure import Figure

    ax = Figure(figsize=(6.4, 4), layout="constrained").subplots()
    for name, label in CHARTED.items():
        sizes = [case.n for fit, case in results if fit == name and case == Case(case.n)]
        if sizes:
            style = {"linewidth": 2.5} if label.startswith("jaxsurv") else {"linestyle": "--"}
            ax.loglog(
                sizes,
                [results[name, Case(n)].again for n in sizes],
                marker="o",
                label=label,
                **style,
            )
    ax.set(xlabel="Rows (5 covariates, delayed entry)", ylabel="Seconds, after the first call")
    ax.grid(alpha=0.3)
    ax.legend(frameon=False, fontsize="small", loc="lower right")
    ax.figure.savefig(path, dpi=110)


if __name__ == "__main__":
    with recording():
        main()
