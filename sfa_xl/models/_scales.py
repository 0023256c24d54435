"""Which parameters are logarithms, and which are places on an axis. Neither has a ratio of its own.

A logarithm is known by its name together with its place in the formula, in the exponent of 10.
"""

import re
from dataclasses import dataclass

from sfa_xl.formula import Name, Node, Number, name_text, walk
from sfa_xl.models._model import Model

_LOG_NAME = re.compile(r"(?i:log(?:10)?|lg)_?([^\W\d_]\w*)|p([EI]C\d\d|K\w*|A2)")


@dataclass(frozen=True)
class Logarithm:
    """The plain quantity is 10^(sign * parameter). `beside_x` says that x is a logarithm too."""

    parameter: str
    plain_name: str
    sign: int
    beside_x: bool

    @property
    def formula(self) -> str:
        return f"10^({'-' * (self.sign < 0)}{name_text(self.parameter)})"


def logarithms_in(model: Model) -> dict[str, Logarithm]:
    named = {name: found for name in model.parameters if (found := _LOG_NAME.fullmatch(name))}
    tree = model.structure if named else None
    nodes = () if tree is None else walk(tree)
    exponents = [node.args[1] for node in nodes if node.op == "^" and node.args[0] == Number(10)]
    logarithms = {}
    for name, found in named.items():
        if own := [node for each in exponents if name in each.names for node in walk(each)]:
            beside_x = any(_joins(node, name, model) for node in own if node.op in ("+", "-"))
            logarithms[name] = Logarithm(
                name, found[1] or found[2], 1 if found[1] else -1, beside_x
            )
    return logarithms


def _joins(node: Node, name: str, model: Model) -> bool:
    """Whether the operands are just this parameter and a predictor."""
    return Name(name) in node.args and any(Name(x) in node.args for x in model.predictors)


def is_location(model: Model, name: str) -> bool:
    """As m is in x-m, and a phase in SIN(w*x+phase): its zero is arbitrary."""
    if _LOG_NAME.fullmatch(name) or re.match(r"(?i)ln_?\w", name):
        return True
    nodes = () if model.structure is None else walk(model.structure)
    angles = [node.args[0] for node in nodes if node.op in ("SIN", "COS")]
    if any(node.op in ("+", "-") and Name(name) in node.args for node in angles):
        return True
    return any(node.op == "-" and _joins(node, name, model) for node in nodes)
