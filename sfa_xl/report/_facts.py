"""What is said in words around the tables: the setting, what was read, and the verdicts."""

import math
from collections import Counter
from collections.abc import Container, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import groupby
from typing import NamedTuple

import numpy as np

from sfa_xl.base import SfaError, listed
from sfa_xl.cells import SheetJob
from sfa_xl.comparison import Ranking
from sfa_xl.fitting import SECOND_ANSWER_CODES, Analysis, Job
from sfa_xl.groups import Contrast, Difference, Groups
from sfa_xl.inference import FitWarning, FTest, summary_of

# A label and its sentence.
Fact = tuple[str, str]

MOST_NAMES = 100  # in a list of columns or parameters, before the rest are only counted
_SIGNIFICANCE = 0.05
# The usual reading of AICc (Burnham and Anderson, Model Selection and Multimodel Inference, 2002).
_CLOSE_AICC = 2
_MOST_RIVALS = 5
_MOST_IN_WORDS = 3  # groups that get a sentence each; the tables have the rest


def level_text(job: Job | SheetJob) -> str:
    return f"{job.options.level * 100:g}%"


def intervals_text(job: Job) -> str:
    options = job.options
    draws = f", from {options.resamples:,} resamples" * (options.interval == "bootstrap")
    return f"{options.interval.capitalize()} intervals{draws}."


def plain_sse_name(job: Job) -> str:
    return "Deviance" if job.criterion.is_deviance else "SSE"


def sse_name(job: Job) -> str:
    is_weighted = (job.options.weights or job.options.sigma) and not job.criterion.is_deviance
    return "Weighted SSE" if is_weighted else plain_sse_name(job)


def residual_name(job: Job) -> str | None:
    """Where the scaled residuals are not just the plain ones times the root of their weights."""
    if job.criterion.is_deviance:
        return "Deviance residual"
    return "Distance in sigmas" if job.options.sigma_x else None


def objective_name(analysis: Analysis) -> str:
    """What the search minimised."""
    criterion = analysis.problem.criterion
    return "SSE" if criterion.is_least_squares else "Deviance" if criterion.is_deviance else "Loss"


def columns_text(job: Job, most: int = MOST_NAMES, *, each_once: bool = False) -> str:
    """The response and predictors. A column may have two names in a model: x, and its header."""
    inputs = list(job.predictors.items())
    if each_once:
        renamed = {column: name for name, column in inputs if name != column}
        inputs = [
            (renamed.get(each, each), each) for each in dict.fromkeys(job.predictors.values())
        ]
    names = [name if name == column else f"{name} (the column {column})" for name, column in inputs]
    several = ", ".join(job.model.responses)
    response = f"{several} (the responses)" if several else f"{job.response} (the response)"
    return listed([response, *names], most=most)


def option_facts(job: Job) -> list[Fact]:
    options = job.options.headline()
    return [("Options", options)] if options else []


def setting_facts(job: Job) -> list[Fact]:
    """The data and options that many fits have in common."""
    return [("Data", columns_text(job, each_once=True)), *option_facts(job)]


def rows_fact(job: Job) -> Fact:
    reading, rows = job.data.reading, len(job.y)
    noun = "reading" if job.data.origins else "row"
    text = f"{rows:,} {noun}{'s' * (rows != 1)} from {reading.source}"
    return "Read", text + f"; {reading.left_out:,} left out" * bool(reading.left_out)


def reading_facts(job: Job) -> list[Fact]:
    return [rows_fact(job), *left_out_facts(job), *note_facts(job.data.reading.notes)]


class LeftOut(NamedTuple):
    position: int
    row: int
    column: str  # nothing where the whole row is meant
    reason: str

    @property
    def name(self) -> str:
        return f"{self.row} ({self.column})" if self.column else str(self.row)


def left_out_readings(job: Job) -> list[LeftOut]:
    """Those that were read but are not in the fit, by row. Any that were picked out come first."""
    data, left = job.data, np.zeros(len(job.y), dtype=bool)
    with suppress(SfaError):  # the fault in one group's weights is that group's own message
        left = job.is_left_out
    reasons = {"excluded": job.is_excluded, "outside where=": job.is_outside, "weight of 0": left}
    found, named = [], np.zeros(len(left), dtype=bool)
    for reason, rows in reasons.items():
        for at in sorted(np.flatnonzero(rows & ~named).tolist(), key=data.rows.__getitem__):
            column = data.qualifiers[at] if data.qualifiers else ""
            found.append(LeftOut(at, int(data.rows[at]), column, reason))
        named |= rows
    return found


def left_out_facts(job: Job) -> list[Fact]:
    parts, every = [], left_out_readings(job)
    counts = Counter(job.data.rows.tolist()) if every else {}
    for reason, group in groupby(every, lambda each: each.reason):
        own = list(group)
        whole = Counter(each.row for each in own)
        names = (str(e.row) if whole[e.row] == counts[e.row] else e.name for e in own)
        rows = list(dict.fromkeys(names))
        parts.append(f"Row{'s' * (len(rows) > 1)} {listed(rows)}: {reason}.")
    return [("Not fitted", " ".join(parts))] if parts else []


def note_facts(notes: Iterable[str]) -> list[Fact]:
    return [("Note", note) for note in notes]


def warning_facts(warnings: Iterable[FitWarning], label: str = "Warning") -> list[Fact]:
    return [(label, f"{warning.message} [{warning.code}]") for warning in warnings]


def doubts_text(analysis: Analysis) -> str:
    """In short sentences; nothing for a confirmed fit with no warnings."""
    sentences = ["Not confirmed."] * (not analysis.confirmed)
    return " ".join(dict.fromkeys([*sentences, *map(summary_of, analysis.warnings)]))


def f_test_text(test: FTest) -> str:
    p = f"p {'is about' if test.approximate else '='} {test.p:.3g}"
    if test.dof[1] == math.inf:
        return f"likelihood ratio chi-squared({test.dof[0]}) = {test.f * test.dof[0]:.4g}, {p}"
    return f"F({test.dof[0]}, {test.dof[1]}) = {test.f:.4g}, {p}"


def joint_facts(groups: Groups) -> Iterator[Fact]:
    """What is said of the groups together, or of the first fits with two answers or outliers."""
    if (joint := groups.joint) is None:
        fits = groups.fits.items()
        yield from _warnings_in([each for each in fits if each[1].beside][:1], SECOND_ANSWER_CODES)
        with_outliers = [each for each in fits if each[1].outliers]
        yield from _warnings_in(with_outliers[:_MOST_IN_WORDS], {"outliers"})
        return
    statistics = joint.statistics
    aicc = f", AICc {statistics.aicc:.6g}" if math.isfinite(statistics.aicc) else ""
    totals = f"{sse_name(groups.batch.whole)} {joint.sse:.8g}{aicc}"
    yield "Joint fit", f"{totals}, {statistics.dof:,} degrees of freedom."
    if test := groups.sharing:
        speak = "speak" if test.p < _SIGNIFICANCE else "do not speak"
        meaning = f"at the {_SIGNIFICANCE:.0%} level the data {speak} against sharing"
        yield "Sharing", f"Against separate fits, {f_test_text(test)}: {meaning}."
    yield from warning_facts(joint.warnings)


def _warnings_in(fits: Iterable[tuple[str, Analysis]], codes: Container[str]) -> Iterator[Fact]:
    for name, fit in fits:
        told = [each for each in fit.warnings if each.code in codes]
        yield from ((label, f"In {name}: {text}") for label, text in warning_facts(told))


def contrast_facts(groups: Groups) -> Iterator[Fact]:
    """The question "Is it different?", answered in words."""
    doubted = [name for name, each in groups.fits.items() if not each.is_clean]
    for each in groups.contrasts:
        options = groups.batch.whole.options
        is_ic50 = each.amount == "ec50" and "ic50" in ",".join(options.differ).lower()
        answer = _answer(each, "IC50" if is_ic50 else each.amount, options.level)
        caution = f" There are doubts about the fit of {listed(doubted)}." * bool(doubted)
        yield "Answer", answer + caution
        if each.test:
            against = f"A separate {each.parameter} for each group against one for all"
            yield (
                "Test" if each.test.dof[1] == math.inf else "F test",
                f"{against}: {f_test_text(each.test)}.",
            )


def _answer(contrast: Contrast, name: str, level: float) -> str:
    found, alpha = contrast.differences, 1 - level
    if lacking := [each.group for each in found if math.isnan(each.lower)]:
        found = tuple(each for each in found if each.group not in lacking)
    against = contrast.differences[0].against
    unknown = (
        f"The data do not fix {name} well enough to compare {listed(lacking)} with {against}."
    ) * bool(lacking)
    if not found:
        return f"Cannot tell. {unknown}"
    clear = [each for each in found if each.lower > 0 or each.upper < 0]
    by_test = bool(clear) if contrast.test is None else contrast.test.p < alpha
    at = f"at the {100 * alpha:.3g}% level"
    if clear and by_test:
        differing = listed(each.group for each in clear)
        opening = f"Yes, {name} in {differing} differs from that in {against} {at}."
    elif not clear and not by_test:
        opening = (
            f"No difference in {name} was shown {at}, which does not prove that there is none."
        )
    elif by_test and len(contrast.differences) > 1:
        opening = f"{name} differs among the groups {at}, but none differs clearly from {against}."
    else:
        opening = f"Borderline: the test and the interval disagree on {name} {at}."
    sizes = _sizes(clear or found, f"{100 * level:g}%")
    alike = listed(each.group for each in found if clear and each not in clear)
    rest = f"No difference was shown for {alike}." * bool(alike)
    return " ".join(filter(None, [opening, *sizes, rest, unknown]))


def _sizes(found: Sequence[Difference], level: str) -> Iterator[str]:
    for each in found if len(found) <= _MOST_IN_WORDS else ():
        if math.isnan(each.fold):
            sign = "+" if each.difference > 0 else ""
            size = f"{sign}{_three(each.difference)} from that of {each.against}"
            said, ends = f"differs by {size}", (each.lower, each.upper)
        else:
            size = f"{_three(each.fold)} times that of {each.against}"
            said, ends = f"is {size}", (each.fold_lower, each.fold_upper)
        yield (
            f"In {each.group} it {said} ({level} interval {_three(ends[0])} to {_three(ends[1])}, "
            f"p = {each.p:.3g})."
        )


def _three(value: float) -> str:
    """To three digits, with any zeros at the end."""
    return f"{value:#.3g}".removesuffix(".")


def ranking_verdict(ranking: Ranking) -> str:
    best, *others = (each for each in ranking.standings if each.analysis)
    sentences = [
        f"{len(others) + 1} of {len(ranking.standings)} models were ranked.",
        f"The lowest AICc is that of {best.model}, with a weight of {best.weight:.2f}.",
    ]
    if doubts := doubts_text(ranking.best):
        sentences.append(f"There are doubts about its fit. {doubts}")
    if rivals := [each.model for each in others if each.delta < _CLOSE_AICC]:
        names = listed(rivals, most=_MOST_RIVALS)
        sentences.append(f"Within {_CLOSE_AICC} of it, and so about as well supported: {names}.")
    return " ".join(sentences)


def ranking_caveats(ranking: Ranking) -> list[str]:
    if not any(each.f_test and each.f_test.approximate for each in ranking.standings):
        return []
    return [
        "A p value marked approximate comes from a restriction that lies on a bound, or leaves a "
        "parameter with no effect; the F distribution does not hold exactly there."
    ]
