"""Which column is the response, and which of the model's names are columns."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from sfa_xl.base import SfaError, did_you_mean, listed, nearest, quoted
from sfa_xl.data import Table, find_column
from sfa_xl.fitting._headers import (
    column_for,
    is_bookkeeping,
    is_scatter,
    layout_advice,
    stem,
    unknowns_advice,
)
from sfa_xl.formula import (
    Name,
    is_affine,
    is_word,
    name_text,
    names_in,
    require_real,
    to_primitives,
    to_text,
)
from sfa_xl.models import GROUP, ParsedModel, parts_advice

_NUMBERED = re.compile(r"([xX])[1-9][0-9]*")
_NEARLY = 0.8  # difflib's likeness at which a name is taken for a slip: one letter in five
EVERY_OTHER = "*"
ANY_RESPONSE = frozenset(("y", "Y", "f"))  # a left side that need not name a column


@dataclass(frozen=True)
class Binding:
    response: str
    inputs: dict[str, str]  # name in the model: column
    by_order: bool = False  # there is one x, and no name told it from y
    stepwise: Mapping[str, str] = field(default_factory=dict)  # what a recurrence reads as it runs

    @property
    def predictors(self) -> dict[str, str]:
        return {name: column for name, column in self.inputs.items() if name != GROUP}


def require_column(name: str, table: Table, what: str, free: Sequence[str] | None = None) -> str:
    """`free` are the columns to suggest, if some are in use or cannot serve."""
    column = find_column(name, table.names)
    if column is None:
        free = table.names if free is None else free
        offer = f"The columns{' on offer' * (len(free) < len(table.names))} are "
        offer = offer + _spelled(table, free) if free else "No other column is left for it"
        begun = [each for each in free if each.casefold().startswith(name.casefold())]
        guess = f" Did you mean {name_text(begun[0])}?" if len(begun) == 1 else ""
        if any(table.columns[each].letter_shown == f" ({name})" for each in free):
            guess = f" In a model, a column's letter goes in square brackets: [{name}]."
        raise SfaError(
            f"{what} names {quoted(name)}, which is not a column. {offer}."
            + (guess or did_you_mean(name, map(name_text, free)))
        )
    return column


def _spelled(table: Table, columns: Iterable[str], joiner: str = "and") -> str:
    return listed((name_text(c[:60]) + table.columns[c].letter_shown for c in columns), joiner)


def _likeliest(table: Table, columns: Sequence[str]) -> list[str]:
    """For an example that is worth following: full columns of measurements come first."""

    def doubt(name: str) -> tuple[bool, bool]:
        return is_scatter(name) or is_bookkeeping(name), not table.columns[name].is_mostly_values

    return sorted(columns, key=doubt)


_AXES = ("x", "t", "time")


def with_response_placed(parsed: ParsedModel, table: Table, y: Sequence[str]) -> ParsedModel:
    """The model solved for its response, if that stands anywhere but alone on the left."""
    if parsed.sides is None:
        return parsed
    left, right = parsed.sides
    require_real(right, "The model's value", parts_advice("Z"))
    chosen = [find_column(name, table.names) or name for name in y] or list(table.responses)
    if not isinstance(left, Name):
        return parsed.solved_for(_response_in(parsed, table, chosen))
    column, name = column_for(left.name, table.names), left.name
    picked = [each for each in names_in(right) if column_for(each, chosen, any_case=False)]
    if len(chosen) == 1 and picked and (column or name == "x") and picked != [name]:
        return parsed.solved_for(picked[0])
    if name not in right.names or (column and chosen and column not in chosen):
        return parsed
    # Unless a column has that very name, A in A = A*EXP(-k*x) is an amplitude, and f a frequency.
    if (column != name or len(chosen) > 1) and (
        name == "f" or is_affine(to_primitives(right), [name])
    ):
        note = (
            f"{name} on the right side was taken for a parameter. If it is the response, head its "
            f"column {name}."
        )
        return replace(parsed, notes=(*parsed.notes, note))
    return parsed.solved_for(name)


def _response_in(parsed: ParsedModel, table: Table, chosen: Sequence[str]) -> str:
    """Where the left side is a formula."""
    assert parsed.sides is not None
    left, right = parsed.sides
    # In V*t = S0-S+..., it is S that was measured.
    on_left = [name for name in names_in(left) if name not in _AXES or column_for(name, chosen)]
    on_right = [name for name in names_in(right) if name not in _AXES]
    is_picked = [name for name in on_left if column_for(name, chosen)]
    is_picked = is_picked or [name for name in names_in(right) if column_for(name, chosen, False)]
    in_table = [name for name in on_left if column_for(name, table.names)]
    strangers = [name for name in on_left if name not in in_table]
    apart = [name for name in in_table if name not in right.names]
    placeholders: list[str] = [name for name in ("y", "Y") if name in left.names | right.names]
    across = [name for name in on_right if column_for(name, table.names, False)] * (not in_table)
    across *= any(column_for(name, table.names) for name in left.names)
    likely: list[list[str]] = [strangers] if chosen else [in_table, apart, across, on_left]
    for names in (is_picked, placeholders[:1], *likely):
        if len(names) == 1:
            return names[0]
    raise SfaError(
        f"Nothing says which name in {quoted(to_text(left))} = ... is the response. Call it y, "
        "or choose its column in the options, with y=name. A column's name goes in square "
        "brackets if it has spaces or a unit, as in [Rate (mM/s)]."
    )


def bind(
    parsed: ParsedModel,
    table: Table,
    x: Sequence[str] = (),
    y: str | None = None,
    set_aside: Collection[str] = (),
    known: Mapping[str, str] = {},
) -> Binding:
    """`x` and `y` are the user's choices; `set_aside` holds columns of weights or groups.

    `known` has the names whose columns are settled already.
    """
    names: Sequence[str] = parsed.names
    left_side, axis = parsed.response, parsed.axis
    chosen = [require_column(name, table, "x") for name in x]
    numeric = [column for column in table.numeric if column not in set_aside]
    free = [column for column in numeric if column not in chosen]
    response = _response(names, left_side, table, y, free, None if chosen else axis or "x")
    if response in chosen:
        raise _both_x_and_y(table, response)
    others = [column for column in table.names if column not in (response, *table.responses)]
    spare = [column for column in numeric if column in others]
    inputs = {name: column for name in names if (column := find_column(name, others, False))}
    inputs |= known
    predictors = chosen or [column for column in table.predictors if column in spare]
    if len(chosen) == 1 and "x" in names:
        inputs["x"] = chosen[0]
    if axis is not None:
        along = _axis_columns(table, axis, parsed.stacks, inputs, chosen, predictors or spare)
        if len(along) > 1:
            names = [*along, *(name for name in names if name != axis)]
        inputs |= {column: column for column in along} if len(along) > 1 else {axis: along[0]}
    _bind_placeholders(table, names, inputs, predictors, spare)
    for column in spare:
        alike = [name for name in names if name not in inputs and find_column(name, [column])]
        if len(alike) == 1 and column not in inputs.values():
            inputs[alike[0]] = column
    for name in names:  # S for 'S (uM)'
        unused = [column for column in spare if column not in inputs.values()]
        if name not in inputs and (column := column_for(name, unused, any_case=False)):
            inputs[name] = column
    _check_numbered(table, names, inputs, predictors or spare)
    _check_parameters(table, names, parsed.bracketed, inputs, response, spare)
    inputs = {name: inputs[name] for name in names if name in inputs}
    pairs = [(left_side or "y", response), ("y", response), *inputs.items()]
    named = x or y or any(find_column(name, [column]) for name, column in pairs)
    return Binding(response, inputs, len(inputs) == 1 and not named)


def chosen_responses(
    names: Sequence[str],
    left_side: str | None,
    table: Table,
    x: Sequence[str],
    y: Sequence[str],
    set_aside: Collection[str],
) -> tuple[str, ...]:
    """The y columns that the user picked or passed; none if `bind` is to find the one."""
    predictors = [require_column(name, table, "x") for name in x]
    if tuple(y) == (EVERY_OTHER,) and EVERY_OTHER not in table.names:
        numeric = [column for column in table.numeric if column not in set_aside]
        predictors += [c for name in names if (c := find_column(name, numeric, name == "x"))]
        offered = [column for column in table.responses or numeric if column in numeric]
        chosen = [column for column in offered if column not in (predictors or numeric[:1])]
        if not chosen:
            raise SfaError("y=* means every column of numbers besides x, and there is none.")
    elif y:
        chosen = [require_column(name, table, "y") for name in y]
    elif len(table.responses) > 1 and not find_column(left_side or "", table.responses):
        chosen = [column for column in table.responses if column not in (*set_aside, *predictors)]
    else:
        return ()
    for column in set(chosen).intersection(predictors):
        raise _both_x_and_y(table, column)
    return tuple(dict.fromkeys(chosen))


def _both_x_and_y(table: Table, column: str) -> SfaError:
    shown = table.columns[column].shown
    return SfaError(f"{shown} cannot be both x and y. Choose another for one.")


def _response(
    names: Sequence[str],
    left_side: str | None,
    table: Table,
    y: str | None,
    numeric: list[str],
    axis: str | None,
) -> str:
    """`axis` is the model's name for x, unless the user has chosen that column."""
    state = (left_side or "").rstrip("′")
    primed = left_side and state != left_side and not find_column(left_side, table.names)
    if primed and state in (*names, *table.names):
        raise SfaError(
            f"There is no column {left_side}. Write a rate of change as d{state}/dt, where t is "
            "the time's name, or else start the model with y =."
        )
    named = {find_column(name, numeric, any_case="x" not in names) for name in names}
    unnamed = [column for column in numeric if column not in named]
    if len(bare := [column for column in unnamed if stem(column) not in names]) == 1:
        unnamed = bare if "x" not in names and len(numeric) > 2 else unnamed
    if y is not None:
        return require_column(y, table, "y")
    if left_side is not None:
        if column := find_column(left_side, table.responses or table.names):
            return column
        if not table.responses and left_side not in ANY_RESPONSE:
            if column := column_for(left_side, unnamed):
                return column
            try:
                return require_column(left_side, table, "The left side of the model", unnamed)
            except SfaError as error:
                raise SfaError(f"{error} {_advice(table, unnamed)}".strip()) from None
    if len(table.responses) > 1:
        raise SfaError(
            f"There are several y columns: {_spelled(table, table.responses)}. "
            "Choose one with y=name."
        )
    if column := (table.responses and table.responses[0]) or find_column("y", table.names):
        return column
    needs_x = "x" in names and len(unnamed) == len(numeric) == len(table.numeric)
    if len(unnamed) == 1 and not needs_x:
        return unnamed[0]
    # Once x= has taken conc from conc, rate and sd, the second of the rest is no y.
    if len(numeric) == 2:
        first, second = numeric
        if axis or is_bookkeeping(first) or not is_scatter(second):
            return numeric[1]
    if len(numeric) < 2:
        raise _too_few_columns(table)
    if not unnamed:
        raise SfaError(
            f"The model uses every column of numbers ({_spelled(table, numeric)}), which leaves "
            "none to be y. Rename any parameter that is spelled like a column."
        )
    if advice := _advice(table, unnamed):
        raise SfaError(f"{advice} Otherwise choose the column for y with y=name, or all with y=*.")
    lacks_x = axis in names and not find_column(axis or "", numeric) and len(unnamed) > 1
    roles = zip("xy" if lacks_x else "y", _likeliest(table, unnamed), strict=False)
    example = "; ".join(f"{role}={name_text(column)}" for role, column in roles)
    raise SfaError(
        f"There are {len(table.numeric)} columns of numbers and nothing says which is y: it "
        f"could be {_spelled(table, unnamed, 'or')}. Choose in the options, as in {example}. "
        "For a curve from each column besides x, set y=*."
    )


def _advice(table: Table, unnamed: Sequence[str]) -> str:
    offered = [name for name in unnamed if name != table.numeric[0]]
    advice = layout_advice([table.columns[name] for name in offered])
    return advice and f"{advice} {unknowns_advice(table, table.numeric[0])}".strip()


def _too_few_columns(table: Table) -> SfaError:
    for column in table.names if len(table.names) == 2 else ():
        table.clean([column])  # names the cell that is not a number
    if len(table.names) == 1:
        cause = f"the only column is {table.columns[table.names[0]].shown}"
        remedy = "Add the other, or set delimiter= if this one should have been split."
        if table.predictors:
            remedy = "Pass y as well."
    elif len(table.numeric) < 2:
        holder = f"only {_spelled(table, table.numeric)}" if table.numeric else "none"
        cause = f"of {_spelled(table, table.names)}, {holder} holds numbers"
        remedy = "Check the data, and the delimiter= and header= options."
    else:
        cause = f"the options leave none of {_spelled(table, table.numeric)} to be y"
        remedy = "Name it with y=name, and give it no other use."
    return SfaError(f"A fit needs two columns of numbers, x and y, but {cause}. {remedy}")


def _axis_columns(
    table: Table,
    axis: str,
    stacks: bool,
    inputs: dict[str, str],
    chosen: list[str],
    offered: list[str],
) -> list[str]:
    """What a dynamic model's time, or a function's first argument, stands for."""
    taken = [column for name, column in inputs.items() if name != axis]
    unused = [column for column in offered if column not in taken]
    if axis in inputs and not (len(chosen) == len(unused) == 1):
        return [inputs[axis]]
    if column := find_column(axis, unused):
        return [column]
    if len(unused) == 1 or (unused and stacks):
        return unused
    if unused:
        raise SfaError(_which_x(table, axis, unused))
    raise SfaError(
        f"{name_text(axis)} has no column left. Use its column's name in the model, or choose "
        "with the option x=name."
    )


def _which_x(table: Table, name: str, unused: list[str]) -> str:
    return (
        f"{name_text(name)} could be any of the columns {_spelled(table, unused)}. Use the "
        "column's name in the model, or choose in the options, as in "
        f"x={name_text(_likeliest(table, unused)[0])}."
    )


def _bind_placeholders(
    table: Table,
    names: Sequence[str],
    inputs: dict[str, str],
    predictors: list[str],
    spare: list[str],
) -> None:
    """x stands for the one predictor, and x1, x2, ... for several, whatever their headers."""
    letter = "x" if "x" in names or inputs else "X"
    if letter not in names:
        for position, column in enumerate(predictors if len(predictors) > 1 else (), start=1):
            if f"x{position}" in names and column not in inputs.values():
                inputs.setdefault(f"x{position}", column)
        return
    if letter in inputs:
        return
    unused = [column for column in predictors or spare if column not in inputs.values()]
    unnamed = [column for column in unused if stem(column) not in names] or unused
    if found := find_column(letter, unused) or (len(unnamed) == 1 and unnamed[0]):
        inputs[letter] = found
    elif unused:
        raise SfaError(f"{_which_x(table, 'x', unused)} If one names groups, give by=name.")
    elif inputs:
        name = next(iter(inputs))
        raise SfaError(
            f"The model uses both x and {name}, and the only column for x is named {name}. If "
            f"{name} is a parameter, rename it; otherwise use one name for the column throughout."
        )


def _check_numbered(
    table: Table, names: Sequence[str], inputs: dict[str, str], offered: list[str]
) -> None:
    """Where x1 is data, an x3 with no column is a slip. Beside a plain x, it is a parameter."""
    letters = {match[1] for name in inputs if (match := _NUMBERED.fullmatch(name))} - set(inputs)
    for name in names:
        if name not in inputs and (match := _NUMBERED.fullmatch(name)) and match[1] in letters:
            raise SfaError(
                f"There is no column for {name}: the predictors that hold numbers are "
                f"{_spelled(table, offered)}. Add its column or, if it is a parameter, rename it."
            )


def _mistyped(name: str, column: str) -> bool:
    """Whether a name is a column's with a letter dropped, or with two letters swapped."""
    name, column = name.lower(), column.lower()
    places = [at for at, letter in enumerate(column[:-1]) if letter.isalpha()]
    slips = [column[:at] + column[at + 1 :] for at in places[1:]]
    slips += [column[:at] + column[at + 1] + column[at] + column[at + 2 :] for at in places]
    return len(name) > 3 and name != column and name in slips


def _check_parameters(
    table: Table,
    names: Sequence[str],
    bracketed: Collection[str],
    inputs: dict[str, str],
    response: str,
    spare: list[str],
) -> None:
    """Refuse a name that would become a parameter though it was probably meant for a column."""
    unused = {column: stem(column) for column in spare if column not in inputs.values()}
    for name in names:
        if name in inputs:
            continue
        if name == response:
            raise SfaError(
                f"{name_text(name)} is the response, so it cannot be a parameter too. Rename the "
                "parameter, or choose another y. For an implicit model, begin with "
                f"{name_text(name)} =."
            )
        if name in bracketed or not is_word(name):
            raise SfaError(
                f"There is no column {quoted(name)}; the predictors on offer are "
                f"{_spelled(table, unused) or 'none'}.{did_you_mean(name, map(name_text, unused))} "
                "Square brackets name a column; group with round ones."
            )
        close = nearest(name, unused.values(), _NEARLY) if len(name) > 3 or not inputs else None
        meant = [column for column, stem in unused.items() if stem in (name, close)]
        meant += [c for c in spare if abs(len(c) - len(name)) < 2 and _mistyped(name, c)]
        for column in meant:
            raise SfaError(
                f"{name} in the model is nearly the name of the column {quoted(column)}. Write "
                f"{name_text(column)} if you mean the column, or rename the parameter."
            )
    if inputs.keys() <= {GROUP}:
        raise _no_column_used(table, names, spare)


def _no_column_used(table: Table, names: Sequence[str], spare: list[str]) -> SfaError:
    hint = ""
    if "x1" in names and len(spare) > 1:
        hint = " Say which are x1, x2, ... with the option x=name, name."
    elif joined := [name for name in names if len(name) == 2 and name[1] in ("x", *spare)]:
        hint = f" To multiply, write {'*'.join(joined[0])}, not {joined[0]}."
    return SfaError(
        "The model uses no column of the data. Write x for the predictor, or its name: "
        f"{_spelled(table, spare, 'or') or 'there is none besides y'}.{hint}"
    )
