"""Our fits and the peers', each timed in a process of its own on rows from one file."""

import importlib.util
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

from bench.machine import in_new_process, one_pass, peak_megabytes, timed
from jaxsurv import core
from jaxsurv.core.numerics import differences
from jaxsurv.core.solver.chord import Chord, ChordSystem
from tests import designs, model_designs

_TIED_UNIT = 0.1  # on the log scale: about 70 distinct times


@dataclass(frozen=True)
class Case:
    n: int
    p: int = 5
    entries: bool = True
    tied: bool = False
    strata: int = 0
    visits: int = 0  # rows for each subject
    shuffled: bool = False  # or else a subject's rows are together, and in order

    def __str__(self):
        kind = ("" if self.entries else ", no entries") + (", tied" if self.tied else "")
        kind += f", {self.strata:,} strata" if self.strata else ""
        kind += f", {self.visits} rows a subject" if self.visits else ""
        kind += ", shuffled" if self.shuffled else ""
        return f"n = {self.n:,}, p = {self.p}{kind}"

    @contextmanager
    def written(self):
        with tempfile.TemporaryDirectory() as folder:
            in_new_process(self._write, path := Path(folder) / "cohort.bin")
            yield path

    def _write(self, path):
        rng, labels = np.random.default_rng(self.n), []
        if self.strata:
            rows = model_designs.stratified(rng, self.n, strata=self.strata, p=self.p)
            labels = [rows.stratum]
        elif self.visits:
            rows = model_designs.visits(
                rng, self.n, rows=self.visits, p=self.p, shuffled=self.shuffled
            )
            labels = [rows.subject]
        else:
            rows = designs.base(rng, self.n, p=self.p)
        entry, y = rows.entry, rows.y
        if self.tied:
            entry, y = (
                np.floor(entry / _TIED_UNIT) * _TIED_UNIT,
                np.ceil(y / _TIED_UNIT) * _TIED_UNIT,
            )
        np.vstack([entry, y, rows.event, rows.x.T, *labels]).tofile(path)

    def read(self, path):
        """A column at a time, so that no second copy of the data counts in the peak."""
        x = np.empty((self.n, self.p))
        with open(path, "rb") as file:
            entry, y, event = (np.fromfile(file, count=self.n) for _ in range(3))
            for column in x.T:
                column[:] = np.fromfile(file, count=self.n)
            labels = np.fromfile(file).astype(np.int32)
        roles = {"stratum": self.strata, "subject": self.visits}
        labelled = {role: labels for role, wanted in roles.items() if wanted}
        return core.Sample(x, y, event == 1, entry=entry if self.entries else None, **labelled)

    @property
    def labels(self):
        """What the file's last column is, if it is no covariate."""
        return "strata" if self.strata else "subjects" if self.visits else "none"

    def frame(self, path):
        import pandas as pd

        rows = self.read(path)
        frame = pd.DataFrame(rows.x).add_prefix("x").assign(exit=np.exp(rows.y), died=rows.event)
        return frame.assign(entry=np.exp(rows.entry)) if self.entries else frame


@dataclass(frozen=True)
class Timing:
    first: float
    again: float
    peak: float
    distance: float | None = None


def _core_fit(method, case, path):
    jax.config.update("jax_enable_x64", True)
    sample = jax.device_put(case.read(path))
    first, again, fit = timed(lambda: core.fit(method, sample))
    if not fit.converged:
        raise RuntimeError(f"The timed fit failed: {core.Status(int(fit.status)).name}")
    peak = peak_megabytes()
    return Timing(first, again, peak, _distance(method, fit, sample))


def _distance(method, fit, sample):
    """In standard errors, to where many more steps on the sorted score end."""

    @jax.jit
    def root(sample):
        exact = partial(core.score, method, sample=sample)
        jacobian = differences(exact, fit.coef, 2.0, jnp.diag(fit.se)).T / fit.se
        system = ChordSystem(
            exact, jnp.linalg.inv(jacobian), jnp.linalg.inv(fit.cov), jnp.bool(True)
        )
        return Chord(tolerance=1e-3).solve(system, fit.coef).coef

    return float(np.max(np.abs(root(sample) - fit.coef) / fit.se))


def _floor(case, path):
    jax.config.update("jax_enable_x64", True)
    x = jnp.asarray(case.read(path).x)
    return Timing(*timed(lambda: one_pass(x))[:2], peak_megabytes())


def _from_frame(name, case, path):
    frame = case.frame(path)
    covariates, entry = list(frame)[: case.p], "entry" if case.entries else None
    if name in ("aft", "summary"):
        from jaxsurv import aft

        def call():
            fit = aft(frame, " + ".join(covariates), time="exit", event="died", entry=entry)
            return fit.summary() if name == "summary" else fit

    elif name == "RankAFT":
        from surpyval import RankAFT

        call = partial(RankAFT.fit, frame["exit"], frame[covariates], c=1 - frame["died"])
    else:
        import lifelines

        call = partial(getattr(lifelines, name)().fit, frame, "exit", "died", entry_col=entry)
    return Timing(*timed(call)[:2], peak_megabytes())


def _in_python(package, function, *arguments):
    return in_new_process(function, *arguments) if importlib.util.find_spec(package) else None


def _in_r(name, case, path):
    if not shutil.which("Rscript"):
        return None
    script = Path(__file__).with_name("peers.R")
    command = ["Rscript", script, name, path, str(case.n), str(int(case.entries)), case.labels]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode == 3:
        return None
    if done.returncode:
        raise RuntimeError(done.stderr)
    return Timing(*map(float, done.stdout.split()[-3:]))


@dataclass(frozen=True)
class Contender:
    """`time(case, path)` is None if it is not installed. `suits` spares hours of waiting."""

    model: str
    time: Callable
    suits: Callable = lambda case: True
    takes_labels: bool = False

    def takes(self, case):
        return self.suits(case) and (self.takes_labels or case.labels == "none")


def _ours(function, *arguments):
    return partial(_in_python, "jaxsurv", function, *arguments)


def _up_to(values, *, entries=True):
    return lambda case: case.n * case.p <= values and (entries or not case.entries)


def _plain(case):
    return case == Case(case.n) and case.n <= 10**6


CONTENDERS = {
    "floor": Contender("none", _ours(_floor), lambda case: case == Case(case.n)),
    "core.fit": Contender("Gehan", _ours(_core_fit, core.Gehan()), takes_labels=True),
    "js.aft": Contender("Gehan", _ours(_from_frame, "aft"), _plain),
    "js.aft, intervals": Contender("Gehan", _ours(_from_frame, "summary"), _plain),
    "core.fit, BJ": Contender(
        "Buckley-James", _ours(_core_fit, core.BuckleyJames()), _up_to(10**6, entries=False)
    ),
    "coxph": Contender("Cox", partial(_in_r, "coxph"), _up_to(5 * 10**6), takes_labels=True),
    "agreg.fit": Contender(
        "Cox", partial(_in_r, "agreg.fit"), lambda case: case.entries and case.n <= 10**6
    ),
    "rms::bj": Contender("Buckley-James", partial(_in_r, "bj"), _up_to(10**6, entries=False)),
    "aftgee": Contender("Gehan", partial(_in_r, "aftsrr"), _up_to(10**4, entries=False)),
    "surpyval": Contender(
        "Gehan",
        partial(_in_python, "surpyval", _from_frame, "RankAFT"),
        _up_to(10**4, entries=False),
    ),
    "lifelines Cox": Contender(
        "Cox", partial(_in_python, "lifelines", _from_frame, "CoxPHFitter"), _up_to(5 * 10**4)
    ),
    "lifelines Weibull": Contender(
        "Weibull",
        partial(_in_python, "lifelines", _from_frame, "WeibullAFTFitter"),
        _up_to(5 * 10**4),
    ),
}


def coxph_seconds(n=1000):
    """The yardstick of the other benchmarks, or NaN without R."""
    with Case(n).written() as path:
        found = CONTENDERS["coxph"].time(Case(n), path)
    return np.nan if found is None else found.again
