"""How often 95 % intervals and bands hold the truth, on seeded simulated data.

    python -m benchmarks.coverage [--draws 200] [--case NAME] [--differences]

Each draw is fitted with no starting values. A share is over all the draws and, for intervals,
all the parameters; a missing interval counts as a miss. The last column is the share of fits
with any warning, which is a false alarm except where outliers were planted. Slow cases take a
fraction of the draws, so that the defaults need about three minutes.
"""

import argparse
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import sfa_xl


@dataclass(frozen=True)
class Case:
    """`scatter` gives the noise's standard deviation from the true curve."""

    model: str
    truth: dict[str, float]
    x: np.ndarray
    probe: float  # the x at which bands and inverse prediction are checked
    scatter: Callable[[np.ndarray], np.ndarray | float]
    options: str = ""
    outliers: int = 0
    share: float = 1.0  # of the draws

    def curve(self, x):
        fixed = sfa_xl.fit(self.model, self.x, self.x, fixed=self.truth)
        return fixed.predict(x)


_TIMES = np.linspace(0, 10, 30)
_DECAY = ("a*EXP(-b*x)+c", {"a": 5, "b": 0.5, "c": 1}, _TIMES, 2.0)
CASES = {
    "decay": Case(*_DECAY, lambda y: 0.15),
    "enzyme, 12 rows": Case(
        "Vm*x/(K+x)",
        {"Vm": 210, "K": 0.065},
        np.repeat([0.02, 0.06, 0.11, 0.22, 0.56, 1.1], 2),
        0.08,
        lambda y: 11,
    ),
    "dose-response": Case(
        "lo+(hi-lo)/(1+(x/ec50)^h)",
        {"lo": 5, "hi": 100, "ec50": 2e-8, "h": 1.2},
        np.repeat(np.logspace(-10, -6, 8), 3),
        3e-8,
        lambda y: 4,
        "h>0",
    ),
    "weights": Case(*_DECAY, lambda y: 0.04 * y, "weights=1/y^2"),
    "weights from the curve": Case(*_DECAY, lambda y: 0.15 * y, "weights=1/pred^2"),
    "sigma": Case(*_DECAY, lambda y: 0.15, "sigma=0.15"),
    "own loss": Case(*_DECAY, lambda y: 0.1 * np.sqrt(y), "loss=pred-obs*LN(pred)"),
    "huber": Case(*_DECAY, lambda y: 0.15, "loss=huber", share=0.5),
    "absolute": Case(*_DECAY, lambda y: 0.15, "loss=absolute", share=0.25),
    "cauchy, 3 outliers": Case(*_DECAY, lambda y: 0.15, "loss=cauchy", 3, share=0.5),
    "tukey, 3 outliers": Case(*_DECAY, lambda y: 0.15, "loss=tukey", 3, share=0.5),
}
KINDS = ("asymptotic", "profile", "bootstrap")
COLUMNS = (*KINDS, "confidence", "prediction", "inverse", "warned")


def coverage(case: Case, draws: int, resamples: int) -> dict[str, float]:
    rng = np.random.default_rng(0)
    curve, at_probe = case.curve(case.x), case.curve(case.probe)
    hits = defaultdict(list)
    for draw in range(draws):
        y = rng.normal(curve, case.scatter(curve))
        planted = rng.choice(len(y), case.outliers, replace=False)
        y[planted] += rng.choice([-1, 1], case.outliers) * np.ptp(curve)
        new_y = rng.normal(at_probe, case.scatter(at_probe))
        fit = sfa_xl.fit(case.model, case.x, y, case.options, seed=draw, resamples=resamples)
        for kind in KINDS:
            limits = fit.interval(0.95, kind)
            hits[kind] += [low <= case.truth[name] <= high for name, (low, high) in limits.items()]
        for kind, value in (("confidence", at_probe), ("prediction", new_y)):
            band = fit.band(case.probe, kind)
            hits[kind].append(band.lower <= value <= band.upper)
        answer = fit.inverse(new_y)
        hits["inverse"].append(answer.lower <= case.probe <= answer.upper)
        hits["warned"].append(bool(fit.warnings))
    return {column: float(np.mean(hits[column])) for column in COLUMNS}


_LOG_DOSES = np.arange(-9, -4, 0.5)


def differences(shifts, scatters, options, draws):
    """How often every difference from the first curve is held, and how often "Yes" is said."""
    rng = np.random.default_rng(0)
    curves = 5 + 95 / (1 + 10 ** (_LOG_DOSES[:, None] + 7 - np.repeat(shifts, 3)))
    held, said = [], []
    for draw in range(draws):
        y = rng.normal(curves, np.repeat(scatters, 3))
        fits = sfa_xl.fit("4pl-log", _LOG_DOSES, y, options, replicates=3, differ="ec50", seed=draw)
        pairs = zip(fits.differences, shifts[1:], strict=True)
        held.append(all(each.lower <= shift <= each.upper for each, shift in pairs))
        said.append("Yes," in str(fits))
    return np.mean(held), np.mean(said)


# Each curve's log EC50 less the first one's, each one's scatter, and the options.
DIFFERENCES = {
    "2 curves, the same": ((0, 0), (4, 4), ""),
    "4 curves, the same": ((0, 0, 0, 0), (4, 4, 4, 4), ""),
    "2 curves, 2-fold apart": ((0, 0.3), (4, 4), ""),
    "3 curves, the same, one noisy; weights=scatter": ((0, 0, 0), (2, 2, 8), "weights=scatter"),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--resamples", type=int, default=200)
    parser.add_argument("--differences", action="store_true", help="those of differ= instead")
    parser.add_argument("--case", choices=CASES, action="append")
    arguments = parser.parse_args()
    if arguments.differences:
        print("| Case | Draws | All the intervals held | Answered yes |\n|---|---:|---:|---:|")
        for name, case in DIFFERENCES.items():
            held, said = differences(*case, arguments.draws)
            print(
                f"| {name} | {arguments.draws} | {100 * held:.1f} | {100 * said:.1f} |", flush=True
            )
        return
    print("| Case | Draws |", " | ".join(COLUMNS), "| Chance |")
    print("|---" + "|---:" * (len(COLUMNS) + 2) + "|")
    for name in arguments.case or CASES:
        draws = max(round(arguments.draws * CASES[name].share), 1)
        shares = coverage(CASES[name], draws, arguments.resamples)
        cells = " | ".join(f"{100 * share:.1f}" for share in shares.values())
        margin = 200 * (0.95 * 0.05 / draws) ** 0.5
        print(f"| {name} | {draws} | {cells} | {margin:.1f} |", flush=True)
    print(
        "\nPercentages, on simulated data. Chance is two standard errors of a true 95 %. "
        f"Each bootstrap has {arguments.resamples} resamples."
    )


if __name__ == "__main__":
    main()
