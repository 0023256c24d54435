"""Internal: what every folder builds on.

That is _errors, _limits, the types of _arrays, the writing of _files, the _parallel runner, the
_watching of long work, and the _version.
"""

from sfa_xl.base._arrays import (
    LARGEST,
    UNBOUNDED,
    Columns,
    Floats,
    FrozenDict,
    Indices,
    Mask,
    read_only,
)
from sfa_xl.base._errors import SfaError, counted, did_you_mean, listed, nearest, printable, quoted
from sfa_xl.base._files import PathName, check_destination, real_path, replacing
from sfa_xl.base._limits import (
    MAX_CHAIN,
    MAX_FORMULA_LENGTH,
    MAX_MODEL_CELLS,
    MAX_MODEL_DEPTH,
    MAX_NESTING,
    MAX_PARAMETERS,
    MAX_PERIODS,
    MAX_RANGE_READS,
    MAX_ROWS,
    MAX_SHEET_COLUMNS,
    MAX_SHEET_ROWS,
    MAX_STATES,
    MAX_STEPS,
)
from sfa_xl.base._parallel import Tally, check_executor, run_each
from sfa_xl.base._version import __version__
from sfa_xl.base._watching import Watcher, announce, heartbeat, watched

__all__ = [
    "LARGEST",
    "MAX_CHAIN",
    "MAX_FORMULA_LENGTH",
    "MAX_MODEL_CELLS",
    "MAX_MODEL_DEPTH",
    "MAX_NESTING",
    "MAX_PARAMETERS",
    "MAX_PERIODS",
    "MAX_RANGE_READS",
    "MAX_ROWS",
    "MAX_SHEET_COLUMNS",
    "MAX_SHEET_ROWS",
    "MAX_STATES",
    "MAX_STEPS",
    "UNBOUNDED",
    "Columns",
    "Floats",
    "FrozenDict",
    "Indices",
    "Mask",
    "PathName",
    "SfaError",
    "Tally",
    "Watcher",
    "__version__",
    "announce",
    "check_destination",
    "check_executor",
    "counted",
    "did_you_mean",
    "heartbeat",
    "listed",
    "nearest",
    "printable",
    "quoted",
    "read_only",
    "real_path",
    "replacing",
    "run_each",
    "watched",
]
