"""What predict=, inverse=, blank= and dilution= take from the table: an assay's unknowns.

Each is replaced by its values here, so that a report's Settings sheet holds all that it needs.
"""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from sfa_xl.base import Indices, Mask, SfaError, did_you_mean, listed, quoted
from sfa_xl.data import Column, Dataset, Table, filled_on, rows_named
from sfa_xl.fitting._binding import Binding, require_column
from sfa_xl.fitting._headers import is_dilution, is_sample, stem, unknowns_advice
from sfa_xl.fitting._job import option_column
from sfa_xl.fitting._left_out import excluded_rows
from sfa_xl.formula import evaluate, number_text, parse, to_primitives
from sfa_xl.options import (
    MISSING,
    Options,
    Point,
    by_predictor,
    constant,
    dilution_factor,
    label,
    measured,
    points_in,
    points_text,
    split_outside_brackets,
)

_PLACE = re.compile(r"(?i)wells?(?: \w+)?|pos\w*|row|plate|type|role|group")


def dilution_column(table: Table, dilution: str | None, inverse: str | None) -> str | None:
    """The one that dilution= names. Where unknowns are read off, one so headed needs no option."""
    if dilution is None:
        headed = [name for name in table.names if is_dilution(name)]
        return headed[0] if len(headed) == 1 and inverse == MISSING else None
    if constant(dilution) is not None or len(split_outside_brackets(dilution, ":")) > 1:
        return None
    return require_column(label("dilution", dilution), table, "dilution")


def dilutions(options: Options, names: Sequence[str]) -> list[float]:
    """The factor for each of these samples."""
    if options.dilution is None or constant(options.dilution) is not None:
        return [float(options.dilution or 1)] * len(names)
    factors = {point.label: point.values[""] for point in points_in("dilution", options.dilution)}
    for name in sorted(factors.keys() - names):
        raise SfaError(
            f"dilution= names {quoted(name)}, but the samples are "
            f"{listed(map(quoted, filter(None, dict.fromkeys(names)))) or 'not named'}."
        )
    return [factors.get(name, 1.0) for name in names]


def with_points(
    options: Options, table: Table, binding: Binding, *, grouped: bool
) -> tuple[Options, Table]:
    """The options checked before any search, and the table without its unknowns."""
    if grouped and MISSING in (options.predict, options.inverse):
        remedy = "If the y columns are replicates, set replicates=all."
        if options.by:
            remedy = f"Fit one group at a time, with where={options.by}=name in place of by=."
        raise SfaError(
            f"predict={MISSING} and inverse={MISSING} take one curve. {remedy} Or list the values, "
            "as in inverse=0.5, 2, to have them read off every curve."
        )
    plate = _Plate(table, binding, options)
    if options.inverse == MISSING:
        plate.repeat_standards()
    if options.blank is not None and constant(options.blank) is None:
        if grouped:
            raise SfaError("With several curves, blank= takes a number. Give the blank's reading.")
        plate.take_blank()
    if options.predict == MISSING:
        plate.take_predictions()
    if options.inverse == MISSING:
        plate.take_unknowns()
    elif plate.factors:
        raise SfaError(f"A column of dilutions is for a table's unknowns. Add inverse={MISSING}.")
    elif len(plate.x) == 1 and not (grouped or options.inverse or options.predict):
        plate.note(unknowns_advice(table, plate.x[0]))
    options = plate.options
    if options.predict is not None:
        by_predictor(options.predict, binding.predictors)
    if options.inverse is not None:
        dilutions(options, [name for name, _ in measured(options.inverse, binding.predictors)])
    return options, plate.table


class _Plate:
    """Each step changes `options` or `table`."""

    def __init__(self, table: Table, binding: Binding, options: Options) -> None:
        self.table, self.options, self._binding = table, options, binding
        self.x, self._y = list(dict.fromkeys(binding.predictors.values())), binding.response
        factors = dilution_column(table, options.dilution, options.inverse)
        self.factors = factors if options.dilution or factors not in self.x else None
        self._blank_places: Indices = np.empty(0, np.intp)

    def note(self, text: str) -> None:
        reading = self.table.reading
        notes = (*reading.notes, *filter(None, [text]))
        self.table = replace(self.table, reading=replace(reading, notes=notes))

    def _name_columns(self) -> list[list[str]]:
        """The likeliest to name the samples come first."""

        def doubt(column: Column) -> tuple[bool, bool]:
            return not is_sample(column.name), bool(_PLACE.fullmatch(stem(column.name)))

        used, found = (*self.x, self._y, self.factors), []
        for column in sorted(self.table.columns.values(), key=doubt):
            if column.name not in used and (is_sample(column.name) or not column.holds_values):
                with suppress(SfaError):
                    found.append([" ".join(text.split()) for text in column.labels()])
        return [labels for labels in found if any(labels)]

    def _names(self, places: Indices) -> list[str]:
        """Failing any, the rows' numbers. A name that is written once serves the rows below it."""
        for labels in self._name_columns():
            names = [labels[place] for place in places]
            if all(names) or (names[0] and 2 * len(set(names) - {""}) <= len(names)):
                return filled_on(names)
        return [f"Row {row}" for row in self.table.rows[places]]

    def repeat_standards(self) -> None:
        """Where each standard's x is written once over as many rows, as a merged cell has it."""
        column, rows = self.table.columns[self.x[0]], self.table.rows
        number = np.unique(rows, return_inverse=True)[1]
        written = np.unique(number[~column.is_blank])
        steps = set(np.diff(written).tolist())
        if len(steps) != 1 or (step := steps.pop()) == 1:
            return
        above = written[np.maximum(written.searchsorted(number, "right") - 1, 0)]
        under = (number > above) & (number < above + step)
        source = np.where(under, number.searchsorted(above), np.arange(len(rows)))
        names = np.array(next(iter(self._name_columns()), [""] * len(rows)))
        if ((names == "") | (names == names[source])).all():
            filled = replace(column, cells=column.cells[source])
            self.table = replace(self.table, columns={**self.table.columns, column.name: filled})
            self.note(f"Each value of {column.shown} was taken for {step} rows.")

    def take_blank(self) -> None:
        name, data = label("blank", self.options.blank or ""), self.table.clean([self._y])
        columns, x = self._name_columns(), self.table.columns[self.x[0]].labels()
        # A report's Data sheet keeps no names, but its standard of 0 is the blank.
        named = (np.array(x) == "0") & (not columns and name.casefold() == "blank")
        for labels in columns:
            within = False
            for at, text in enumerate(labels):  # a row with no name goes on, unless its x changes
                goes_on = within and not text and x[at] in ("", x[at - 1])
                within = goes_on or text.casefold() == name.casefold()
                named[at] |= within
        rows = named[data.places] & self._is_wanted(data)
        if not rows.any():
            samples = filter(None, dict.fromkeys(text for each in columns for text in each))
            cause = "no reading has that name beside it" if columns else "the data has no names"
            raise SfaError(
                f"blank= names {quoted(name)}, but {cause}. Give the blank's reading as a number."
                + did_you_mean(name, samples)
            )
        mean = float(f"{data.columns[self._y][rows].mean():.8g}")
        self.options = replace(self.options, blank=number_text(mean))
        self._blank_places = np.flatnonzero(named)
        self.note(
            f"The blank is the mean of {rows.sum()} of the readings, those of {quoted(name)}."
        )

    def _is_wanted(self, data: Dataset) -> Mask:
        wanted = ~excluded_rows(data, self.options.exclude) & self._passes(data.places)
        wanted[data.starred] = False
        return wanted

    def _passes(self, places: Indices) -> Mask:
        """Those tests in where= that are of neither x nor y, such as that of a plate's name."""
        tests, passes = [parse(self.options.where or "1")], np.ones(len(self.table.rows), bool)
        while tests:
            test = tests.pop()
            columns = {
                n: option_column("where", n, self._binding, self.table.names) or n
                for n in test.names
            }
            if test.op == "AND":
                tests += test.args
            elif columns and {*self.x, self._y}.isdisjoint(columns.values()):
                data, met = self.table.clean(list(columns.values())), np.zeros(len(passes), bool)
                known = {name: data.columns[column] for name, column in columns.items()}
                with np.errstate(all="ignore"):
                    met[data.places] = np.nan_to_num(evaluate(to_primitives(test), known)) != 0
                passes &= met
        return passes[places]

    def _incomplete(self, option: str, known: Sequence[str], lacking: Sequence[str]) -> Dataset:
        """The rows that have every column in `known` and miss one in `lacking`."""
        given, whole = self.table.clean(known), self.table.clean([*known, *lacking])
        wanted = np.flatnonzero(~np.isin(given.places, whole.places))
        if not len(wanted):
            raise SfaError(
                f"{option}={MISSING} found no row that has {listed(map(quoted, known))} and lacks "
                f"{listed(map(quoted, lacking))}. Add such rows, or list values: {option}=0.5, 2."
            )
        return replace(given.take(wanted), places=given.places[wanted])

    def take_predictions(self) -> None:
        data = self._incomplete("predict", self.x, [self._y])
        points = _points(data, self.x, self._names(data.places))
        once = dict(zip(data.rows.tolist(), points, strict=True))  # replicates repeat a row
        self.options = replace(self.options, predict=points_text("predict", list(once.values())))

    def take_unknowns(self) -> None:
        data = self._incomplete("inverse", [self._y], self.x)
        names = self._names(data.places)
        factors = self._factors(data.places, names)
        counts = Counter(name for name, _ in set(zip(names, factors, strict=True)))
        names = [
            n if counts[n] == 1 else f"{n} (1 in {f:g})"
            for n, f in zip(names, factors, strict=True)
        ]
        belongs = self._passes(data.places) & ~np.isin(data.places, self._blank_places)
        wanted = np.flatnonzero(self._is_wanted(data) & belongs).tolist()
        if not wanted:
            raise SfaError("Every unknown is left out or is the blank, so none can be read off.")
        points = _points(data, [self._y], names)
        self.options = replace(
            self.options, inverse=points_text("inverse", [points[at] for at in wanted])
        )
        if self.factors:
            diluted = {
                names[at]: Point(names[at], {"": factors[at]}) for at in wanted if factors[at] != 1
            }
            self.options = replace(
                self.options, dilution=points_text("dilution", [*diluted.values()]) or None
            )
        dropped = Counter(names[at] for at in np.flatnonzero(belongs) if at not in wanted)
        self._set_aside(data)
        if which := listed(f"{count} of {quoted(name)}" for name, count in dropped.items()):
            self.note(f"These readings are starred or excluded, and were not read off: {which}.")

    def _set_aside(self, unknowns: Dataset) -> None:
        """They count as left out of the fit, but are not reported as gaps."""
        table, shown = self.table, self.table.columns[self.x[0]].shown
        reading = replace(table.reading, left_out=table.reading.left_out + len(unknowns.rows))
        kept = np.delete(np.arange(len(table.rows)), unknowns.places)
        self.table = replace(table.take(kept), reading=reading, span=table.extent)
        self.note(
            f"The unknowns, which have no {shown}, are in {rows_named(np.unique(unknowns.rows))}."
        )

    def _factors(self, places: Indices, names: Sequence[str]) -> list[float]:
        """A factor that is written once serves the sample's other rows."""
        if self.factors is None:
            return [1.0] * len(places)
        column, latest, factors = self.table.columns[self.factors], dict[str, float](), []
        for place, name, text in zip(places, names, column.take(places).labels(), strict=True):
            if text.lower() in ("-", "neat", "undiluted"):
                latest[name] = 1.0
            elif text:
                if (factor := dilution_factor(text)) is None:
                    raise column.fault(place, "which is no dilution. Write 10 for one part in ten.")
                latest[name] = factor
            factors.append(latest.get(name, 1.0))
        return factors


def _points(rows: Dataset, columns: Sequence[str], names: Sequence[str]) -> list[Point]:
    keys = [""] if len(columns) == 1 else columns
    values = np.transpose([rows.columns[column] for column in columns]).tolist()
    return [Point(n, dict(zip(keys, v, strict=True))) for n, v in zip(names, values, strict=True)]
