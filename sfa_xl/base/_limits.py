"""How large an input may be. docs/data.md states these for users."""

MAX_ROWS = 2_000_000
MAX_COLUMNS = 16_384
MAX_TEXT_CELLS = 2**25
MAX_SHEET_ROWS, MAX_SHEET_COLUMNS = 1_048_576, 16_384  # that Excel has
MAX_SHEET_CELLS = 2**24
MAX_SPARSE_CELLS = 2**22
MAX_BOOK_CELLS = 4_000_000  # in use on a sheet that is read with its formulas
MAX_LINE_BYTES = 2**20
MAX_FILE_BYTES = 256 * 2**20
MAX_UNPACKED_BYTES = 1024 * 2**20
MAX_COMPRESSION = 200
MAX_FORMULA_LENGTH = 8192
MAX_NESTING = 64
MAX_CHAIN = 200
MAX_PARAMETERS = 100
MAX_STATES = 30
MAX_STEPS = 20_000
MAX_PERIODS = 20
# Of a Solver model: its formulas, the cells in all their ranges, and the operations in a row that
# can be searched when they are no formula or recurrence.
MAX_MODEL_CELLS = 500_000
MAX_RANGE_READS = 10_000_000
MAX_MODEL_DEPTH = 20_000
