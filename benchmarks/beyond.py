"""Models beyond y = f(x): how often they are solved with no starts, and their intervals hold.

    python -m benchmarks.beyond [SHARED] [--draws 100] [--seed 1] [--kind counts] [--workers 2]

SHARED is a folder with `cases` and `problems/nist`. Its four cases are then timed, in NIST fits.
A draw is solved if its objective is within one part in a million of a descent's from the truth.
"""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import sfa_xl
from benchmarks.cases import read_folder
from benchmarks.kinds import KINDS, draw
from sfa_xl.search import refit

INTERVALS = ("asymptotic", "profile", "bootstrap")
CASES = {
    "pearson-york": "y = a+b*x; sigma=sy; sigma_x=sx",
    "diode": "I = Iph-Is*(EXP((V+I*Rs)/(n*0.026382))-1)-(V+I*Rs)/Rsh",
    "impedance": "s = 2j*pi*f; Z = R0+1/(1/R1+s*C1)+1/(1/(R2+W/(SQRT(s*T)*TANH(SQRT(s*T))))+s*C2); "
    "Zreal = IMREAL(Z); Zimag = IMAGINARY(Z)",
    "mortality": "response = c+(1-c)*(1-EXP(-(conc/e)^b)); loss=binomial; trials=total",
}


def timed(*arguments, **keywords):
    start = time.process_time()
    return sfa_xl.fit(*arguments, **keywords), time.process_time() - start


def attempt(kind, number, seed=1, intervals=INTERVALS):
    """A missing interval counts as a miss."""
    name, model, data, truth = draw(kind, number, seed)
    fit, seconds = timed(model, data, resamples=200)
    problem = fit._analysis.problem
    goal = refit(problem, np.array([[truth[each] for each in problem.names]]), steps=2000)[1][0]
    held = {
        each: [low <= truth[name] <= high for name, (low, high) in fit.interval(0.95, each).items()]
        for each in intervals
    }
    solved = fit.sse <= goal * (1 + 1e-6) < np.inf
    return {"family": name, "solved": solved, "confirmed": fit.confirmed, "seconds": seconds} | held


def families(kinds, draws, seed, workers, intervals):
    heads = ["Kind", "Solved", "Confirmed", "Confirmed misses", "Median s", "Most s", *intervals]
    print("|", " | ".join(heads), "|\n|" + "---|" * len(heads))
    with ProcessPoolExecutor(workers) as pool:
        for kind in kinds:
            one = partial(attempt, kind, seed=seed, intervals=intervals)
            runs = pd.DataFrame(pool.map(one, range(draws)))
            cells = [kind, f"{runs.solved.sum()}/{draws}", runs.confirmed.sum()]
            cells += [(runs.confirmed & ~runs.solved).sum()]
            cells += [f"{runs.seconds.median():.2f}", f"{runs.seconds.max():.1f}"]
            cells += [f"{100 * np.concatenate(runs[each]).mean():.1f}" for each in intervals]
            print("|", " | ".join(map(str, cells)), "|", flush=True)
            for number, run in runs[~runs.solved].iterrows():
                print(f"  missed: {run.family}, draw {number}")


def costs(shared, seeds=10):
    """The cases and NIST's problems take turns, so that a busy spell slows both."""
    nist, cases = read_folder(shared / "problems" / "nist"), {name: [] for name in CASES}
    tables, usual = {name: pd.read_csv(shared / "cases" / f"{name}.csv") for name in CASES}, []
    for seed in range(-1, seeds):  # the first round only loads and compiles
        found = [timed(each.model, each.x, each.y, seed=seed + 1)[1] for each in nist]
        usual += found * (seed >= 0)
        for name, model in CASES.items():
            cases[name] += [timed(model, tables[name], seed=seed + 1)] * (seed >= 0)
    unit = np.median(usual)
    print(f"\nThe median NIST fit takes {1000 * unit:.0f} ms.\n")
    print("| Case | SSE or deviance | Seeds that reach it | Median, in NIST fits | Most |")
    print("|---|---|---|---|---|")
    for name, runs in cases.items():
        values, seconds = np.array([(fit.sse, seconds) for fit, seconds in runs]).T
        reached = f"{(values <= values.min() * (1 + 1e-6)).sum()}/{seeds}"
        ratios = f"{np.median(seconds) / unit:.1f} | {seconds.max() / unit:.1f}"
        print(f"| {name} | {values.min():.6g} | {reached} | {ratios} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("shared", nargs="?", type=Path)
    parser.add_argument("--draws", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--kind", nargs="*", choices=KINDS, default=list(KINDS))
    parser.add_argument("--intervals", nargs="*", choices=INTERVALS, default=INTERVALS)
    parser.add_argument("--workers", type=int, default=2)
    given = parser.parse_args()
    if given.draws:
        families(given.kind, given.draws, given.seed, given.workers, given.intervals)
    if given.shared:
        costs(given.shared)
