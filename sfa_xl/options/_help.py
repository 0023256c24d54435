"""A line of help for each option, and its usual values, for the Help and Settings sheets."""

from collections.abc import Mapping
from dataclasses import dataclass

NONE = "none"


@dataclass(frozen=True)
class Help:
    """The first of the `choices` is the default."""

    line: str
    choices: tuple[str, ...] = ()


PARAMETER_HELP = {
    "c=0": "Fixes the parameter c at a value.",
    "a>0; 0<b<1": "Keeps parameters within bounds.",
    "c2=c1; b=1-a": "Ties a parameter to others. It is still reported, with its error.",
    "k1>k2": "Keeps two parameters in order.",
    "start.a=200": "Gives a starting value. None is needed.",
    "half_life=LN(2)/k": "Reports a quantity made from the parameters, with its interval.",
}

TOPICS: Mapping[str, Mapping[str, Help]] = {
    "Columns and curves": {
        "x": Help("The column for x, by its header."),
        "y": Help("The column to fit. A list, or * for all the others, fits several curves."),
        "replicates": Help("3 makes one curve of each 3 adjacent y columns; all, of all of them."),
        "across": Help("The name in the model whose values head the y columns, as 5 uM does."),
        "by": Help("The column that names each row's group. Each group gets a curve."),
        "shared": Help("Parameters with one value for all the curves: a list, or * for all."),
        "differ": Help("A parameter to test: does it differ between the curves?"),
    },
    "What is fitted": {
        "weights": Help(
            "1/pred^2 suits scatter that grows with y, and is Prism's 1/Y².",
            (NONE, "1/y", "1/y^2", "1/pred", "1/pred^2", "1/x", "1/x^2", "scatter"),
        ),
        "sigma": Help("Known standard deviations, in place of weights: a number or a column."),
        "sigma_x": Help("Known standard deviations of x, beside sigma: a number or a column."),
        "loss": Help(
            "none is least squares, and poisson and binomial are for counts. The others give "
            "outliers less say.",
            (NONE, "huber", "cauchy", "tukey", "absolute", "poisson", "binomial"),
        ),
        "trials": Help("For loss=binomial: how many were tested, as a number or a column."),
        "exclude": Help("Rows to leave out, numbered as in the warnings: 6, 9, 12-15"),
        "where": Help("Fit only the rows that meet a condition: AND(x>400, x<500)"),
        "blank": Help("A number to subtract from every reading, or Blank for that sample's mean."),
        "peaks": Help("Makes every peak point up, or down.", (NONE, "positive", "negative")),
        "ahead": Help("1 predicts each step of a recurrence from the reading before it."),
    },
    "What is reported": {
        "interval": Help(
            "asymptotic is symmetric; profile and bootstrap need not be.",
            ("asymptotic", "profile", "bootstrap"),
        ),
        "level": Help("The confidence level of intervals and bands.", ("0.95", "0.9", "0.99")),
        "band": Help(
            "confidence is for the curve; prediction is for a new reading.",
            (NONE, "confidence", "prediction"),
        ),
        "error_bars": Help(
            "Draws replicates as their mean, with bars of the sd or the sem.", (NONE, "sd", "sem")
        ),
        "predict": Help("Values of x at which to read y off the curve: 0.5, 2"),
        "inverse": Help(
            "Unknowns' y, for which to read x off the curve: U1: 0.42, U2: 0.9. Write missing for "
            "the rows that have no x."
        ),
        "dilution": Help("Multiplies the unknowns' x: 10, or by sample, U1: 10, U2: 5"),
        "resamples": Help("How many refits make a bootstrap interval."),
        "keep": Help("all keeps every generation of the search in the report."),
    },
    "The search": {
        "method": Help("auto needs no starting values. Race tries the others, and lists them."),
        "seed": Help("The same seed and data give the same result."),
        "budget": Help("The most times that the search may calculate the model."),
        "population": Help("How many points are drawn in each generation."),
        "survivors": Help("How many points are kept from each generation."),
        "rd": Help("The share of the survivors' range by which it is widened on each side."),
        "rs": Help("For method=paper: the steps of the grid by which it is widened further."),
        "sampler": Help("For method=paper: log draws positive values; or signed, or linear."),
        "lower_limit": Help("For method=paper: the least value that is drawn."),
        "upper_limit": Help("For method=paper: the greatest value that is drawn."),
        "generations": Help("For method=paper: the most generations."),
        "stall": Help("For method=paper: stop after so many generations with no change."),
        "restarts": Help("For method=bootstrap: how many resamples."),
        "resample": Help("For method=bootstrap: rows or parametric."),
        "local": Help("For method=bootstrap: the local method that descends."),
    },
    "Reading data": {
        "header": Help("The row that holds the columns' names, or 0 for none."),
        "table": Help("Which of several tables in the selection or file, counted from 1."),
        "decimal": Help("point or comma, for numbers that are stored as text."),
        "dates": Help("dmy or mdy, for dates that are stored as text."),
        "sheet": Help("For a workbook file: the sheet to read."),
        "delimiter": Help("For a text file: comma, semicolon, tab, pipe or space."),
        "encoding": Help("For a text file: its encoding."),
    },
}
HELP = {name: each for options in TOPICS.values() for name, each in options.items()}
