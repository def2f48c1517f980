"""Bounds on input, far above real use, past which a file is refused at once."""

FILE_BYTES = 1_000_000
EXPRESSION_CHARACTERS = 10_000
ALL_EXPRESSION_CHARACTERS = 200_000
EXPRESSION_DEPTH = 40
# Both count an expression with every [let] name written out.
EXPANDED_TERMS = 20_000
EXPANDED_DEPTH = 100
SPECIES = 200
NOISE_SOURCES = 1_000
SWEPT_NAMES = 8
SWEEP_POINTS = 250_000
STEPS = 10**10
SAVED_TIMES = 1_000_001
PATHS = 10**11
CELLS = 2**22
MODEL_CHAIN = 10
DATA_BYTES = 50_000_000
DATA_ROWS = 100_000
DATA_VALUES = 1_000_000
# In a list of times or values, some of which are expressions.
WRITTEN_ROWS = 500
REGIMES = 32
JUMPS = 200
JUMPS_A_STEP = 10_000
# Of one exact path, unless the file sets max_events.
EVENTS = 10**7
# The steps of a delay, times the variables that are delayed.
DELAY_STEPS = 200_000
