"""Equations that are not of the form y = f(x).

If the response stands only on the left, among data, that side is a transform of the readings, and
the right side is fitted to it. Any other equation is implicit: F(y, x, p) = 0, where F is the left
side less the right. Its value on a row is the root y nearest that row's reading, so the misfit is
in y as for any model. By the implicit function theorem, dy/dp = -(dF/dp) / (dF/dy).

To put the readings into the right side and fit that would be quicker, but wrong: the noise would
be on both sides, and y = y would fit perfectly. That `plain_form` only guides the search.
"""

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import Any, Self

import numpy as np

from sfa_xl.base import Columns, Floats
from sfa_xl.formula import (
    ZERO,
    Name,
    Node,
    derivative,
    evaluate,
    is_affine,
    names_in,
    substitute,
    terms_of,
    to_primitives,
    to_text,
    total,
)
from sfa_xl.models._model import (
    READING,
    FormulaModel,
    Known,
    Model,
    OnePassModel,
    row_blocks,
    row_count,
)
from sfa_xl.models._roots import RootFinder, Transform, span_of


def model_of(left: Node, right: Node, response: str, predictors: Sequence[str]) -> Model:
    if response not in left.names:
        left, right = right, left
    if response in right.names or not left.names <= {response, *predictors}:
        return ImplicitModel(left, right, response, predictors)
    if left is Name(response):
        return FormulaModel(right, predictors)
    return TransformedModel(Transform(left, response), right, predictors)


class TransformedModel(FormulaModel):
    transform: Transform

    def __init__(
        self,
        transform: Transform,
        tree: Node,
        predictors: Sequence[str],
        parameters: Sequence[str] | None = None,
    ) -> None:
        super().__init__(tree, predictors, parameters)
        self.transform, y = transform, transform.response
        self.notes = (
            f"The fit is on the scale of {transform.text}, and so are its residuals, SSE, R², AIC "
            f"and any weights or sigma. They cannot be compared with those of a fit of {y} itself. "
            f"Predictions are given as {y}.",
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return TransformedModel, (self.transform, self.tree, self.predictors, self.parameters)

    def equation(self, response: str) -> str:
        return f"{self.transform.text} = {self.text}"

    def at_level(self, predictor: str, level: float) -> "TransformedModel":
        left, right = (substitute(t, {predictor: level}) for t in (self.transform.tree, self.tree))
        others = [name for name in self.predictors if name != predictor]
        transform = Transform(left, self.transform.response)
        return TransformedModel(transform, right, others, self.parameters)


class ImplicitModel(OnePassModel):
    """Where the column READING is not given, the reading of the nearest row stands in for it."""

    independent_rows = exact = needs_readings = True
    cost = 10.0
    _rows: Columns
    _readings: Floats

    def __init__(self, left: Node, right: Node, response: str, predictors: Sequence[str]) -> None:
        self._response, self.predictors = response, tuple(predictors)
        self._equation = to_primitives(left) - to_primitives(right)
        known = (response, *predictors)
        self.parameters = tuple(name for name in names_in(left, right) if name not in known)
        self.text = f"{to_text(left)} = {to_text(right)}"
        self.notes = (
            f"The model is implicit. On each row it is solved for {response}, and of several "
            "solutions the one nearest the reading is taken.",
        )

    def __getstate__(self) -> dict[str, Any]:
        return {key: each for key, each in vars(self).items() if key not in ("_finder", "_slopes")}

    def with_fixed(self, fixed: Known) -> Self:
        model = copy(self)
        model._equation = to_primitives(substitute(self._equation, fixed))
        model.parameters = tuple(name for name in self.parameters if name not in fixed)
        model.predictors = tuple(name for name in self.predictors if name not in fixed)
        return model

    def at_level(self, predictor: str, level: float) -> Self:
        model = self.with_fixed({predictor: level})
        if hasattr(self, "_rows") and (own := self._rows[predictor] == level).any():
            model._rows = {name: self._rows[name][own] for name in model.predictors}
            model._readings = self._readings[own]
        return model

    def with_readings(self, columns: Columns, y: Floats) -> Self:
        model = copy(self)
        model._rows, model._readings = columns, y
        return model

    def plain_form(self, columns: Columns, y: Floats) -> tuple[Model, Columns, Floats]:
        """The terms that hold parameters, as a model of those that hold none."""
        terms, known = terms_of(self._equation), {**columns, self._response: y}
        given = total(term for term in terms if term.names.isdisjoint(self.parameters))
        fitted = total(-term for term in terms if not term.names.isdisjoint(self.parameters))
        with np.errstate(all="ignore"):
            target = np.broadcast_to(evaluate(given, known), y.shape)
        if given is ZERO:  # a target of 0 would set no scale
            fitted, target = fitted + Name(self._response), y
        model, response = FormulaModel(fitted, list(known), self.parameters), self._response
        model.identity_makers = frozenset(
            name
            for name in self.parameters
            if response in (slope := derivative(fitted, name)).names
            and (
                given is ZERO or (slope.names.isdisjoint(columns) and is_affine(slope, [response]))
            )
        )
        return model, known, target

    @cached_property
    def _finder(self) -> RootFinder:
        return RootFinder(self._equation, self._response, self.parameters)

    @cached_property
    def _slopes(self) -> FormulaModel:
        return FormulaModel(self._equation, [*self.predictors, self._response], self.parameters)

    def _readings_near(self, columns: Columns) -> Floats:
        from scipy.spatial import KDTree

        known, asked = (
            np.stack([each[n] / span_of(self._rows[n]) for n in self.predictors], axis=-1)
            for each in (self._rows, columns)
        )
        return self._readings[KDTree(known).query(np.nan_to_num(asked).clip(-1e100, 1e100))[1]]

    def values(self, points: Floats, columns: Columns) -> Floats:
        if READING not in columns:
            columns = {**columns, READING: self._readings_near(columns)}
        result, span = np.empty((len(points), row_count(columns))), span_of(self._readings)
        with np.errstate(all="ignore"):
            for rows, block in row_blocks(columns, len(points)):
                result[:, rows] = self._finder.roots(points, block, block[READING], span)
        return result

    def values_and_jacobian(self, points: Floats, columns: Columns) -> tuple[Floats, Floats]:
        return self.values_and_slopes(points, columns, self.parameters)

    def values_and_slopes(
        self, points: Floats, columns: Columns, names: tuple[str, ...]
    ) -> tuple[Floats, Floats]:
        y = self.values(points, columns)
        known = {**columns, self._response: y}
        slopes = self._slopes.values_and_slopes(points, known, (*names, self._response))[1]
        with np.errstate(all="ignore"):
            return y, -slopes[:, :-1] / slopes[:, -1:]
