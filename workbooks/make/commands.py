"""The examples that are each one run of sfa-xl. docs/examples.md shows the same commands."""

import io
from contextlib import redirect_stdout
from pathlib import Path

from sfa_xl.cli import main

BOXBOD = "a*(1-EXP(-b*x))"

# The subcommand, the input, the model and the options.
COMMANDS = {
    "boxbod.xlsx": ("fit", "boxbod.csv", BOXBOD, ""),
    "formula-funnel.xlsx": ("template", "boxbod.csv", BOXBOD, ""),
    "assay.xlsx": (
        "fit",
        "simulated-assay.csv",
        "4pl",
        "weights=1/y^2; band=prediction; inverse=missing",
    ),
    "spectrum.xlsx": ("fit", "simulated-spectrum.csv", "two-gaussians", ""),
    "plate.xlsx": ("fit", "simulated-plate.csv", "4pl", "y=*"),
    "ld50.xlsx": (
        "fit",
        "simulated-toxicity.csv",
        "ld50",
        "loss=binomial; trials=Total; band=confidence; inverse=LD90: 0.9",
    ),
}


def run(name: str, inputs: Path, outputs: Path) -> None:
    command, data, model, options = COMMANDS[name]
    words = [command, str(inputs / data), model, "--set", options, "-o", str(outputs / name)]
    with redirect_stdout(io.StringIO()):
        status = main(words)
    if status:
        raise SystemExit(status)
