"""What counts, a transform and errors in x ask of the readings, and of the other options."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from sfa_xl.base import Floats, Indices, Mask, SfaError, listed, quoted
from sfa_xl.fitting._binding import Binding
from sfa_xl.fitting._headers import column_for
from sfa_xl.formula import ZERO, is_affine, name_text, number_text, substitute, to_primitives
from sfa_xl.models import DynamicModel, Model
from sfa_xl.options import Options, x_errors_in
from sfa_xl.search import Deviance

_AS_COUNTS = "With trials=, y is the number that responded. Compute that as a column, and fit it."
_WHOLE = 1e-6  # a count that was worked out from a percentage may be off by rounding


def check_combination(options: Options, model: Model, binding: Binding) -> None:
    """Refuse, by name, options that have no meaning together or for this model."""
    loss = options.named_loss
    if options.trials is not None and not (isinstance(loss, Deviance) and loss.has_trials):
        raise SfaError("trials= is for counts out of a total. Add loss=binomial, or leave it out.")
    if isinstance(loss, Deviance):
        for option in ("weights", "sigma", "sigma_x", "blank"):
            if getattr(options, option) is not None:
                why = "would leave no true counts" if option == "blank" else "has no part to play"
                remedy = "Add a background to the model instead." * (option == "blank")
                raise SfaError(
                    f"loss={options.loss} takes each count's scatter from the curve, so {option}= "
                    f"{why}. {remedy or 'Leave out one of the two.'}"
                )
        if model.transform:
            raise SfaError(
                f"loss={options.loss} fits the counts themselves, so the left side cannot be "
                f"{model.transform.text}. Write the model for y, as in EXP(a+b*x) or EXPIT(a+b*x)."
            )
        if options.trials is not None:
            _check_probability(options.trials, model, binding)
    if options.sigma_x is None:
        return
    if options.sigma is None:
        raise SfaError(
            "sigma_x= needs sigma= for y too, since the fit weighs one error against the other. "
            "Give both as standard deviations, as in sigma=0.5; sigma_x=0.1."
        )
    if loss is None:
        raise SfaError("sigma_x= cannot go with a loss of your own. Leave out one of the two.")
    if model.responses:
        raise SfaError(
            f"sigma_x= takes one response, since {listed(model.responses)} would share each "
            "error in x. Fit them one at a time, or leave it out."
        )
    if isinstance(model, DynamicModel) and model.system.discrete:
        raise SfaError("A recurrence has no values between its steps, so leave out sigma_x=.")


def _check_probability(trials: str, model: Model, binding: Binding) -> None:
    if re.search("(?i)%|per ?cent", binding.response):
        raise SfaError(f"{quoted(binding.response)} is headed as a percentage. {_AS_COUNTS}")
    tree = model.structure
    for name, column in binding.predictors.items():
        is_linear = tree and trials in (name, name_text(column)) and is_affine(tree, [name])
        if tree and is_linear and to_primitives(substitute(tree, {name: 0.0})) is ZERO:
            raise SfaError(
                "A binomial model gives the probability, from 0 to 1, and not the count. Leave the "
                f"factor {name_text(name)} out of it."
            )


def x_error_formulas(
    text: str | None, predictors: Mapping[str, str], model: Model
) -> dict[str, str]:
    """By the model's name for each predictor that has one."""
    found = {}
    for label, formula in x_errors_in(text).items() if text else ():
        column = column_for(label, list(predictors.values())) or predictors.get(label)
        names = [name for name, each in predictors.items() if each == column or not label]
        if len(names) != 1:
            cause = f"names {quoted(label)}" if label else "does not say which x it is for"
            raise SfaError(
                f"sigma_x= {cause}, and the model's predictors are {listed(predictors)}. Write it "
                f"as in sigma_x={name_text(next(iter(predictors)))}: {formula}."
            )
        if model.transform and names[0] in model.transform.tree.names:
            raise SfaError(
                f"{names[0]} is part of {model.transform.text}, so its error would be on both "
                "sides. Solve the equation for y, or leave out sigma_x=."
            )
        found[names[0]] = formula
    return found


def refuse_rows(bad: Mask, rows: Indices, problem: str, remedy: str, **values: Any) -> None:
    """`problem` has a field for the first such row, and one for each of `values` there."""
    if bad.any():
        at = np.flatnonzero(bad)[rows[bad].argmin()]
        shown = {name: number_text(each[at]) for name, each in values.items()}
        fields = {"row": f"row {rows[at]}", **shown}
        for field, text in fields.items():  # not format(), as a column's name may hold braces
            problem = problem.replace(f"{{{field}}}", text)
        raise SfaError(f"{problem} {remedy} To leave that row out, add exclude={rows[at]}.")


def check_counts(
    loss: Deviance, counts: Floats, trials: Floats | None, rows: Indices, wanted: Mask
) -> None:
    def is_fraction(values: Floats) -> Mask:
        return wanted & (np.abs(values - np.rint(values)) > _WHOLE)

    name = "binomial" if loss.has_trials else "poisson"
    if loss.has_trials and trials is None and (counts[wanted] > 1).any():
        raise SfaError(
            "A binomial fit needs to know how many were tested. Add trials= with that number, or "
            "with the name of its column, as in trials=total."
        )
    problem = "A count cannot be negative, but {row} has {count}."
    refuse_rows(wanted & (counts < 0), rows, problem, "Give the counts as taken.", count=counts)
    if trials is not None:
        if is_fraction(counts).any() and counts[wanted].max() <= 1 < trials[wanted].min():
            raise SfaError(f"The readings look like shares, from 0 to 1. {_AS_COUNTS}")
        problem = "trials= must be a whole number, 0 or more, but is {trials} in {row}."
        bad = (is_fraction(trials) & loss.is_likelihood) | (
            wanted & ~((trials >= 0) & (trials < np.inf))
        )
        refuse_rows(bad, rows, problem, "Correct it.", trials=trials)
        problem = "In {row} the count is {count}, which is more than its {trials} trials."
        remedy = "y must be a count, not a percentage; check which column is which."
        refuse_rows(wanted & (counts > trials), rows, problem, remedy, count=counts, trials=trials)
    remedy = f"Give the counts as taken. If they are means of counts, use loss=quasi{name}."
    problem = f"loss={name} takes whole counts, but {{row}} has {{count}}."
    refuse_rows(is_fraction(counts) & loss.is_likelihood, rows, problem, remedy, count=counts)
