"""A Python function as a model.

It is called as curve_fit calls it: once for each candidate, with whole columns in the order given
and one number for each parameter. Passing a population at once would be quicker, but a function
that sums, sorts or branches would then be wrong without a sign.

Most functions written for curve_fit are plain NumPy arithmetic, and the search can do far more
with their tree than with their values. The tree is traced by calling the function with symbols
for numbers. A branch, a loop over the rows or a sum makes that call fail, and the function is
then used as it stands.
"""

import inspect
import numbers
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sfa_xl.base import Columns, Floats, SfaError
from sfa_xl.formula import ONE, ZERO, Apply, Name, Node, Number, find_function
from sfa_xl.models._differences import differences
from sfa_xl.models._model import Model, row_count

_EXAMPLE = "def f(x, a, b)"
_WANTS_ONE_NUMBER = ("scalar", "ambiguous")  # words in NumPy's complaints


def function_name(function: Callable[..., Any]) -> str:
    named = getattr(function, "func", function)  # functools.partial
    return str(getattr(named, "__name__", type(named).__name__)).strip("<>")


def argument_names(function: Callable[..., Any]) -> tuple[tuple[str, ...], int]:
    """The arguments to supply, and how many of them go by position.

    A keyword-only argument with a default is a setting, and is left alone.
    """
    try:
        arguments = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        arguments = []
    placed = [a.name for a in arguments if a.kind in (a.POSITIONAL_ONLY, a.POSITIONAL_OR_KEYWORD)]
    named = [a.name for a in arguments if a.kind is a.KEYWORD_ONLY and a.default is a.empty]
    if len(placed + named) < 2:
        raise SfaError(
            f"The function {function_name(function)} must name its predictor and then each "
            f"parameter, as in {_EXAMPLE}. Wrap it in one that does; *args names nothing."
        )
    return (*placed, *named), len(placed)


def function_text(function: Callable[..., Any]) -> str:
    return f"Python function {function_name(function)}({', '.join(argument_names(function)[0])})"


class CallableModel(Model):
    """`predictors` that the function does not name go into its first argument, one to a row."""

    cost = 20.0
    keeps_row_order = True  # it may pair the rows with arrays of its own

    def __init__(self, function: Callable[..., Any], predictors: Sequence[str]) -> None:
        self._function = function
        self._names, self._placed = argument_names(function)
        self.predictors = tuple(predictors)
        self._stacked = [] if self._names[0] in predictors else list(predictors)
        self._stacked = [name for name in self._stacked if name not in self._names]
        self.parameters = tuple(name for name in self._names[1:] if name not in predictors)
        self.text = function_text(function)
        self._takes_arrays: bool | None = None  # known after the first success

    def values(self, points: Floats, columns: Columns) -> Floats:
        result = np.empty((len(points), row_count(columns)))
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            data = self._data(columns)
            for index, point in enumerate(points):
                try:
                    result[index] = self._predict(point, data, result.shape[1])
                except Exception:  # whatever it is, this candidate loses
                    result[index] = np.nan
        return result

    def jacobian(self, points: Floats, columns: Columns) -> Floats:
        return differences(lambda moved: self.values(moved, columns), points)

    def traced(self) -> Node | None:
        """The formula that the function seems to compute, if it is plain arithmetic."""
        symbols: dict[str, Any] = {name: _Symbol(Name(name)) for name in self._names}
        if self._stacked:
            symbols[self._names[0]] = tuple(_Symbol(Name(name)) for name in self._stacked)
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = _tree_of(self._call(symbols))
        except Exception:  # whatever it is, the function needs real numbers
            return None
        return tree if tree.names >= set(self.parameters) else None

    def raise_own_error(self, points: Floats, columns: Columns) -> None:
        """If the function raises at every one of these points, show one of its errors."""
        errors: list[tuple[Floats, Exception]] = []
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            for point in points:
                try:
                    self._predict(point, self._data(columns), row_count(columns))
                except Exception as error:
                    errors.append((point, error))
                else:
                    return
        # A slip in the code matters more than a candidate that the function refused on purpose.
        point, cause = min(errors, key=lambda e: isinstance(e[1], ValueError | ArithmeticError))
        where = ", ".join(
            f"{n}={value:.3g}" for n, value in zip(self.parameters, point, strict=True)
        )
        raise SfaError(
            f"The function {function_name(self._function)} failed for every set of parameters "
            f"tried. At {where} the error was {type(cause).__name__}: {str(cause)[:300]}. Correct "
            "the function or, if it accepts only some values, give bounds or a start."
        ) from cause

    def _data(self, columns: Columns) -> dict[str, Floats]:
        data = {name: columns[name] for name in self.predictors if name in self._names}
        if self._stacked:
            data[self._names[0]] = np.stack([columns[name] for name in self._stacked])
        return data

    def _predict(self, point: Floats, data: dict[str, Floats], rows: int) -> Floats:
        parameters = dict(zip(self.parameters, point, strict=True))
        if self._takes_arrays is False:
            return self._row_by_row(parameters, data, rows)
        try:
            # Copies, because functions change their arguments in place: x -= x0.
            returned = self._call(parameters | {name: x.copy() for name, x in data.items()})
        except (TypeError, ValueError) as error:
            if self._takes_arrays or rows == 1:
                raise
            # math.exp(x) and `if x < c` need one row at a time.
            try:
                predicted = self._row_by_row(parameters, data, rows)
            except Exception:
                if any(word in str(error) for word in _WANTS_ONE_NUMBER):
                    raise
                raise error from None
            self._takes_arrays = False
            return predicted
        if rows > 1 and np.ndim(returned):
            self._takes_arrays = True
        return _as_numbers(returned, rows)

    def _row_by_row(self, parameters: dict[str, Any], data: dict[str, Floats], rows: int) -> Floats:
        returned = [
            self._call(parameters | {name: x.T[row].copy() for name, x in data.items()})
            for row in range(rows)
        ]
        return _as_numbers(returned, rows)

    def _call(self, given: dict[str, Any]) -> Any:
        placed = [given.pop(name) for name in self._names[: self._placed]]
        return self._function(*placed, **given)


def _as_numbers(returned: Any, rows: int) -> Floats:
    numbers = np.asarray(returned)
    if numbers.dtype.kind not in "fiubc":
        raise TypeError(f"it returned {type(returned).__name__}, not numbers")
    if numbers.ndim and not numbers.size == max(numbers.shape) == rows:
        raise ValueError(
            f"it returned shape {numbers.shape}, not one value for each of {rows} rows"
        )
    if numbers.dtype.kind == "c":
        numbers = np.where(numbers.imag == 0, numbers.real, np.nan)
    if isinstance(returned, np.ma.MaskedArray):
        numbers = np.where(np.ma.getmaskarray(returned), np.nan, numbers)
    return numbers.ravel()


_MOST_DEPTH = 100  # a deeper tree comes from a loop, which may never end
_OPERATORS = {
    "add": "+",
    "subtract": "-",
    "multiply": "*",
    "divide": "/",
    "negative": "neg",
    "power": "^",
    "float_power": "^",
    "less": "<",
    "less_equal": "<=",
    "greater": ">",
    "greater_equal": ">=",
    "equal": "=",
    "not_equal": "<>",
    "remainder": "MOD",
    "bitwise_and": "AND",
    "logical_and": "AND",
    "bitwise_or": "OR",
    "logical_or": "OR",
    "deg2rad": "RADIANS",
}
_ARRAY_FUNCTIONS: dict[str, Callable[..., Node]] = {
    "where": lambda test, then, otherwise: Apply("IF", test, then, otherwise),
    "clip": lambda value, low, high: Apply("MIN", Apply("MAX", value, low), high),
    "sinc": lambda x: Apply("SINC", Apply("PI") * x),
    "zeros_like": lambda _: ZERO,
    "ones_like": lambda _: ONE,
}


class _Symbol(np.lib.mixins.NDArrayOperatorsMixin):
    """Stands for a number or a column, and records what is done with it."""

    def __init__(self, tree: Node) -> None:
        if tree.depth > _MOST_DEPTH:
            raise TypeError("too long to be a formula")
        self.tree = tree

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: Any, **extra: Any
    ) -> "_Symbol":
        target = extra.pop("out", (None,))[0]
        if method != "__call__" or extra or not (target is None or isinstance(target, _Symbol)):
            raise TypeError("not an operation on each row")
        args, name = [_tree_of(value) for value in inputs], ufunc.__name__
        if name in _OPERATORS:
            return _Symbol(Apply(_OPERATORS[name], *args))
        function = find_function(f"np.{name}")
        if function is None or function.expand is None:
            raise TypeError(f"formulas have no {name}")
        return _Symbol(function.expand(*args))

    def __array_function__(self, function: Any, types: Any, args: Any, extra: Any) -> "_Symbol":
        if function.__name__ not in _ARRAY_FUNCTIONS or extra:
            raise TypeError(f"formulas have no {function.__name__}")
        return _Symbol(_ARRAY_FUNCTIONS[function.__name__](*map(_tree_of, args)))

    def __array__(self, *args: Any, **keywords: Any) -> Any:
        raise TypeError("a symbol has no values")

    def __bool__(self) -> bool:
        raise TypeError("a formula cannot branch")


def _tree_of(value: object) -> Node:
    if isinstance(value, _Symbol):
        return value.tree
    if isinstance(value, numbers.Real):
        return Number(float(value))
    raise TypeError(f"a formula cannot hold a {type(value).__name__}")
