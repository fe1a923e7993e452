"""The largest requests that are accepted. docs/reference.md lists them."""

PATHS = 4_000_000_000  # a path's number is one 32-bit word of the generator's counter
CELLS = 200_000
STEPS = 100_000
NOTES = 50
JUMPS = 1_000  # expected over a vehicle's horizon
ROWS = 1_000_000  # of any table
ASSETS = 1_000_000  # of a tape
NAMES = 20_000  # obligors that default one by one
VEHICLES = 12  # in a system
DEALS = 120  # in a portfolio
LEVELS = 32  # of tables and lists within each other
FORMULA_LENGTH = 2_000  # characters
FORMULA_DEPTH = 64  # levels of operators, counted through the formulas that one names
FORMULAS = 2_000  # of a deal
