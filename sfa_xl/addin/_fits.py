"""From a worksheet function's arguments to a fit, which functions with the same inputs share."""

from dataclasses import replace

from sfa_xl.addin._cache import Cache, fingerprint
from sfa_xl.base import SfaError
from sfa_xl.comparison import with_options
from sfa_xl.data import Cell, CellError, Grid, table_from_ranges
from sfa_xl.fitting import Analysis, Job, analyse, read_options, responses_of
from sfa_xl.groups import Batch, Groups, analyse_groups, prepare_curves
from sfa_xl.options import Options, options_text

# A fit that has been dropped is only searched for again, so these trade memory against waiting.
_MOST_FITS = 256
_MOST_BYTES = 256 * 2**20
# Options that say what to show of a fit, and play no part in finding it.
_AFTER_THE_SEARCH = (
    *("level", "interval", "band", "resamples", "derived"),
    *("predict", "inverse", "dilution", "error_bars"),
)


def shared(known_y: Grid, known_x: Grid, model: Grid, options: Grid | None) -> Analysis:
    """For the functions that take one curve."""
    found = shared_curves(known_y, known_x, model, options)
    if isinstance(found, Groups):
        raise SfaError(
            "This function takes one curve, so by=, shared= and several y columns do not apply. "
            "Give it one curve's cells or, if the columns are replicates, set replicates=all."
        )
    return found


def shared_curves(
    known_y: Grid, known_x: Grid, model: Grid, options: Grid | None
) -> Analysis | Groups:
    """The fit for these cells. The cache is asked first, before anything is parsed or cleaned."""
    key = fingerprint(known_y, known_x, model, options)
    outcome = FITS.get(key, lambda: _fit_or_reason(known_y, known_x, model, options))
    if isinstance(outcome, str):
        raise SfaError(outcome)
    return outcome


def common_job(found: Analysis | Groups) -> Job:
    return found.batch.whole if isinstance(found, Groups) else found.job


def curves_in(found: Analysis | Groups) -> list[Analysis | None]:
    """Each group, and within it each response. One with no fit keeps its place."""
    names = common_job(found).model.responses
    fits = [*map(found.fits.get, found.results)] if isinstance(found, Groups) else [found]
    if not names:
        return list(fits)
    return [responses_of(fit).get(name) if fit else None for fit in fits for name in names]


def single_cell(grid: Grid, name: str) -> Cell:
    """An argument that has to be one value."""
    if len(grid) != 1 or len(grid[0]) != 1:
        raise SfaError(f"{name} has to be one value, not a range. Check the arguments' order.")
    return grid[0][0]


def settings_text(options: Grid | None) -> str:
    # Calc passes a reference to one empty cell as 0.
    if options is None or [list(row) for row in options] in ([[0]], [[None]]):
        return ""
    return options_text(options)


def _model_text(model: Grid) -> str:
    cell = single_cell(model, "model")
    if not isinstance(cell, str) or not cell.strip():
        found = f"is the error {cell.code}" if isinstance(cell, CellError) else "is not a formula"
        raise SfaError(f'model {found}. Give it as text in quotes, such as "a*(1-EXP(-b*x))".')
    return cell


def _fit_or_reason(
    known_y: Grid, known_x: Grid, model: Grid, options: Grid | None
) -> Analysis | Groups | str:
    try:
        typed = with_options(_model_text(model))
        formula = typed.model
        settings = "; ".join(filter(None, [typed.options, settings_text(options)]))
        table = table_from_ranges(known_y, known_x, read_options(settings))
        work = prepare_curves(formula, table, settings)
        if isinstance(work, Batch):
            return analyse_groups(work)
        key = fingerprint(known_y, known_x, formula, _search_text(work.options))
        found = SEARCHES.get(key, lambda: _search_or_reason(work))
    except SfaError as error:
        return str(error)
    if isinstance(found, str):
        return found
    return replace(found, job=replace(work, found_weights=found.job.found_weights))


def _search_text(options: Options) -> str:
    """The options that a search depends on, in one spelling."""
    plain = Options()
    return replace(options, **{name: getattr(plain, name) for name in _AFTER_THE_SEARCH}).text()


def _search_or_reason(job: Job) -> Analysis | str:
    """A failure is kept too, since it may have taken the whole budget to find."""
    try:
        return analyse(job)
    except SfaError as error:
        return str(error)


# Rough allowances: for residuals, weights and the like, and for a generation's Python objects.
_DERIVED_COLUMNS, _GENERATION_BYTES = 6, 1000


def _bytes_held(outcome: Analysis | Groups | str) -> int:
    """An estimate: the columns, what is derived from them row by row, and the search's record."""
    if isinstance(outcome, str):
        return len(outcome)
    if isinstance(outcome, Groups):
        return sum(map(_bytes_held, outcome.fits.values()))
    job, options = outcome.job, outcome.job.options
    per_row = len(job.data.columns) + len(outcome.params) + _DERIVED_COLUMNS
    draws = options.resamples * len(outcome.params) * (options.interval == "bootstrap")
    record = sum(
        each.best.nbytes + each.sse.nbytes + _GENERATION_BYTES
        for each in outcome.outcome.generations
    )
    return 8 * (per_row * len(job.y) + draws) + record


# The first is keyed by the cells as given, and the second by what a search depends on.
FITS: Cache[Analysis | Groups | str] = Cache(_MOST_FITS, _MOST_BYTES // 2, _bytes_held)
SEARCHES: Cache[Analysis | str] = Cache(_MOST_FITS, _MOST_BYTES // 2, _bytes_held)
