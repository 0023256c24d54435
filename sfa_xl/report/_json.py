"""Results as strict JSON: plain containers, with null for any number that is not finite."""

import math
from collections.abc import Mapping
from dataclasses import asdict, is_dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from sfa_xl.cells import SolvedSheet
from sfa_xl.comparison import Ranking
from sfa_xl.fitting import Analysis, Entry, Job, Race, responses_of, samples, standards
from sfa_xl.groups import Groups
from sfa_xl.report._facts import contrast_facts, left_out_readings, ranking_verdict
from sfa_xl.report._work import predictions

if TYPE_CHECKING:
    from sfa_xl.periods import Periods


def fit_json(analysis: Analysis) -> dict[str, Any]:
    """The object that --json prints. Every key is public, so none may go or change.

    A limit is null both when it is open and when there is none; the estimate's note says which.
    """
    job = analysis.job
    result: dict[str, Any] = strict(
        {
            "model": job.understood,
            "params": analysis.params,
            "stderr": analysis.stderr,
            "sse": analysis.sse,
            "confirmed": analysis.confirmed,
            "verdict": analysis.verdict,
            "warnings": analysis.warnings,
            "level": job.options.level,
            "interval": job.options.interval,
            "intervals": analysis.interval(),
            "estimates": analysis.estimates(),
            "derived": analysis.derived(),
            **_read_off(analysis),
            "samples": samples(analysis),
            "standards": standards(analysis),
            "peaks": [each.measures for each in analysis.peaks],
            "responses": {
                name: {key: getattr(each.statistics, key) for key in ("rows", "sse", "r_squared")}
                for name, each in responses_of(analysis).items()
            },
            "criterion": analysis.criterion,
            "statistics": analysis.statistics,
            "anova": analysis.anova,
            "covariance": analysis.covariance,
            "correlation": analysis.correlation,
            "outliers": analysis.outliers,
            "alternatives": analysis.alternatives,
            "generations": len(analysis.outcome.generations),
            **_inputs(job),
        }
    )
    return result


def _read_off(analysis: Analysis) -> dict[str, list[dict[str, Any]]]:
    """Where there are several responses, each entry says which it is of."""
    parts = [({"response": name}, each) for name, each in responses_of(analysis).items()]
    parts = parts or [({}, analysis)]
    return {
        "predictions": [vars(each) | of for of, part in parts for each in predictions(part)],
        "inverse": [
            {"label": label, **vars(each), **of}
            for of, part in parts
            for label, each in part.inverses
        ],
    }


def groups_json(groups: Groups) -> dict[str, Any]:
    """Every key is public. The five that every fit has are here too, by group where they vary."""
    whole, joint, fits = groups.batch.whole, groups.joint, groups.fits
    result: dict[str, Any] = strict(
        {
            "model": whole.understood,
            "by": groups.batch.by,
            "shared": joint.job.options.shared if joint else (),
            "params": {name: each.params for name, each in fits.items()},
            "stderr": {name: each.stderr for name, each in fits.items()},
            "sse": groups.sse,
            "confirmed": groups.confirmed,
            "verdict": groups.verdict,
            "warnings": [
                {"group": name, **vars(warning)}
                for name, each in fits.items()
                for warning in each.warnings
            ],
            "failures": groups.failures,
            "joint": joint and {"statistics": joint.statistics, "f_test": groups.sharing},
            "differences": [row for each in groups.contrasts for row in each.differences],
            "difference_tests": {each.parameter: each.test for each in groups.contrasts},
            "answers": [text for label, text in contrast_facts(groups) if label == "Answer"],
            **_inputs(whole),
        }
    )
    return result | {"groups": {name: fit_json(each) for name, each in fits.items()}}


def solved_json(solved: SolvedSheet) -> dict[str, Any]:
    """Every key is public. A mapping is by changing cell, except that `derived` is by name."""
    job, fit, unboxed = solved.job, solved.fit, solved.unboxed
    estimates = dict(zip(job.cells, solved.estimates.values(), strict=True))
    result: dict[str, Any] = strict(
        {
            "sheet": job.model.sheet,
            "problem": job.model.sentence(),
            "model": solved.understood,
            "criterion": solved.criterion,
            "names": dict(zip(job.cells, job.names, strict=True)),
            "params": solved.by_cell(solved.answer.point),
            "saved": solved.by_cell(job.saved),
            "stderr": {cell: each.stderr for cell, each in estimates.items()},
            "objective": solved.objective,
            "saved_objective": solved.saved_objective,
            "confirmed": solved.confirmed,
            "verdict": solved.verdict,
            "warnings": solved.warnings,
            "level": job.options.level,
            "intervals": {cell: (each.lower, each.upper) for cell, each in estimates.items()},
            "estimates": estimates,
            "derived": solved.derived,
            "statistics": fit.statistics if fit and solved.has_goodness else None,
            "without_nonnegative": unboxed
            and {
                "params": solved.by_cell(unboxed.point),
                "objective": solved.objective_at(unboxed.point),
            },
        }
    )
    return result


def ranking_json(ranking: Ranking) -> dict[str, Any]:
    """Every key is public."""
    rows = [
        strict({key: value for key, value in vars(each).items() if key != "analysis"})
        | {"fit": each.analysis and fit_json(each.analysis)}
        for each in ranking.standings
    ]
    head = {"best": ranking.standings[0].model, "verdict": ranking_verdict(ranking)}
    return {**head, **strict(_inputs(ranking.candidates.common)), "models": rows}


def race_json(race: Race) -> dict[str, Any]:
    """Every key is public, so none may go or change."""
    return {
        "model": race.job.understood,
        "objective": race.objective,
        "budget": race.budget,
        "verdict": race.verdict,
        "methods": [_entry_json(race, entry) for entry in race.entries],
    }


def _entry_json(race: Race, entry: Entry) -> dict[str, Any]:
    job, outcome = race.job, entry.outcome
    params = None
    if outcome is not None:
        params = dict(zip(job.model.parameters, job.with_fixed_values(outcome.point), strict=True))
    return {
        "method": entry.method,
        "sse": entry.value,
        "params": params,
        "evaluations": None if outcome is None else outcome.evaluations,
        "reached": entry.reached,
        "message": entry.message,
        "trace": entry.trace,
    }


def periods_json(found: "Periods") -> dict[str, object]:
    """docs/periods.md describes each key. All are public, so none may go or change."""
    return {
        "periods": [asdict(each) for each in found.sinusoids],
        "origin": found.origin,
        "bic": found.bic,
        **fit_json(found.analysis),
        "warnings": [{"code": each.code, "message": each.message} for each in found.warnings],
    }


def _inputs(job: Job) -> dict[str, Any]:
    data = {"response": job.response, "predictors": job.predictors, **asdict(job.data.reading)}
    left_out = [
        {"row": each.row, "column": each.column or None, "reason": each.reason}
        for each in left_out_readings(job)
    ]
    return {"options": job.options.text(), "data": data, "not_fitted": left_out}


def strict(value: Any) -> Any:
    """Any result, made fit for json.dumps(..., allow_nan=False)."""
    if is_dataclass(value) and not isinstance(value, type):
        return strict(vars(value))
    if isinstance(value, np.ndarray | np.generic):
        return strict(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): strict(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [strict(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
