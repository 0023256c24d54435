"""The registry, the models and the options in words, for Help and for docs/functions.md.

To bring the page up to date:  python -m sfa_xl.addin._reference docs/functions.md
"""

import sys
from pathlib import Path

from sfa_xl.addin._registry import COMMANDS, FUNCTIONS, Function
from sfa_xl.models import models_by_field
from sfa_xl.options import PARAMETER_HELP, TOPICS

EXAMPLE = '=SFA_FIT(B2:B7, A2:A7, "a*(1-EXP(-b*x))")'
BASICS = (
    (
        "Entering",
        "The functions return arrays. Excel 365 and 2021 spill them. In older Excel, select the "
        "cells first and finish with Ctrl+Shift+Enter. In LibreOffice Calc, finish with "
        "Ctrl+Shift+Enter in one cell, and the array takes the size it needs.",
    ),
    (
        "Data",
        "Rows, columns and whole columns all work, as do dates and numbers stored as text. A row "
        "with a blank is left out and counted. An error cell or stray text stops the fit, and "
        "the message gives its position.",
    ),
    (
        "Options",
        "They go in the last argument, or after the model as for the Fit command: "
        '"4pl; y0=0". A column named by an option, such as sigma=, trials= or by=, has to be in '
        "known_x, with its header.",
    ),
    (
        "Doubts",
        "A table's first cell starts with (!) when the fit is not confirmed, has warnings or "
        "left rows out. The last rows of SFA_FIT explain each. Bare numbers carry no such mark, "
        "so look at SFA_FIT before relying on them.",
    ),
    (
        "Failures",
        "A table shows #SFA: with the cause and the remedy. A function that returns bare numbers "
        "gives #VALUE!, and SFA_FIT on the same inputs says why.",
    ),
    (
        "Fixed arrays",
        "In Excel, spare cells are left blank, a table that is cut short says so in its first "
        "cell, and bare numbers turn to fill a row or a column. Calc does not tell a function "
        "the array's size, so there spare cells show #N/A.",
    ),
    (
        "New values",
        "SFA_PREDICT and SFA_INVERSE have no header row, so each answer lies beside its cell: a "
        "column of new values gets a row of answers for each, and a row gets a column. A blank "
        "gets a blank, and text gets #VALUE!. The limits of SFA_INVERSE allow for the scatter of "
        "one new measurement; with band=confidence they take y as exact. An open side is #NUM!.",
    ),
    (
        "Recalculation",
        "The same inputs always give the same answer, and functions with the same inputs share "
        "one fit. For one curve, changing level=, interval=, band= or a derived quantity does not "
        "search again. Every search has a budget of evaluations, so a cell cannot run for ever.",
    ),
)
_FIRST_STEPS = (
    "Click in your table, with x in its first column and y in its second, and choose a model under "
    "Models. To change the fit, edit the yellow cells of its Settings sheet and choose Refit. "
    "Below are the commands, the named models, the options and the worksheet functions."
)
_NAMED_MODELS = (
    "A name serves wherever a formula does. Everyday words such as ic50, elisa, kd and tm work "
    "too, as do many of Prism's titles, and any number of peaks, as in 5-gaussians. A report's "
    "Settings sheet says what each parameter means."
)
_OPTIONS = (
    "Write each as name=value after the model, with a semicolon before it, as in "
    "4pl; weights=1/y^2; exclude=6. The common ones have rows on a report's Settings sheet."
)


def signature(function: Function) -> str:
    names = (f"[{each.name}]" if each.optional else each.name for each in function.arguments)
    return f"{function.name}({', '.join(names)})"


def help_sections() -> dict[str, list[tuple[str, str]]]:
    return {
        "To begin": [("", _FIRST_STEPS)],
        "Commands": [(command.label, command.help) for command in COMMANDS],
        "Named models": [("", _NAMED_MODELS)],
        **{
            f"Models: {field}": [(each.name, f"{each.title}:  {each.formula}") for each in models]
            for field, models in models_by_field().items()
        },
        "Options": [("", _OPTIONS), *PARAMETER_HELP.items()],
        **{
            f"Options: {topic}": [(name, each.line) for name, each in options.items()]
            for topic, options in TOPICS.items()
        },
        "Worksheet functions": [("Example", EXAMPLE), *BASICS],
        **{
            signature(function): [
                ("", function.help),
                *((argument.name, argument.help) for argument in function.arguments),
            ]
            for function in FUNCTIONS
        },
    }


FIT_ROWS = {
    "One for each parameter": "Estimate, standard error and interval. ∞ marks an open side, and "
    "#N/A a figure that the data cannot give.",
    "One for each derived quantity": "The same, for an option such as `half_life=LN(2)/b`.",
    "SSE, R²": "Weighted, if the fit is. For counts, the deviance and its share explained.",
    "Verdict": "Confirmed or Not confirmed, and why.",
    "Warnings": "How many, and each with its remedy.",
    "Rows used, Rows left out": "How many, and which were left out.",
    "Outliers": "How many look unlikely, and their rows within `known_y`. None is dropped.",
    "Intervals": "Their kind, set by `interval=` (`level=` shows in the header), and any notes.",
    "Criterion": "The loss that was minimised, and the weights.",
    "Model": "The formula as it was understood.",
}


def markdown() -> str:
    lines = [
        "# Worksheet functions",
        "",
        "<!-- Generated by: python -m sfa_xl.addin._reference docs/functions.md -->",
        "",
        f"```\n{EXAMPLE}\n```",
        "",
        "| Topic | What to know |\n|---|---|",
        *(f"| {topic} | {text} |" for topic, text in BASICS),
    ]
    for function in FUNCTIONS:
        lines += ["", f"## {function.name}", "", f"`{signature(function)}`", "", function.help]
        lines += ["", "| Argument | Meaning |\n|---|---|"]
        lines += [f"| `{each.name}` | {_escaped(each.help)} |" for each in function.arguments]
        if function.name == "SFA_FIT":
            lines += ["", "| Row | Contents |\n|---|---|"]
            lines += [f"| {row} | {text} |" for row, text in FIT_ROWS.items()]
    return "\n".join(lines) + "\n"


def _escaped(text: str) -> str:
    return text.replace("*", r"\*").replace("|", r"\|")


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(markdown(), encoding="utf-8", newline="\n")
