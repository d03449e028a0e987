"""Sizes past which trialrisk refuses. docs/data.md states them."""

PLAN_BYTES = 2**20
PLAN_VALUES = 100_000
FILE_BYTES = 4 * 2**30
SHEET_GAP_CELLS = 2_000_000  # in the empty rows and columns before a sheet's last cell
MODEL_COLUMNS = 500
GROUPS = 50
VISITS = 1000
PERIODS = 200
STRATA = 1000  # in a regression
MODEL_CELLS = 500_000_000  # rows × strata
REPLICATES = 100_000
EXPANDED_ROWS = 20_000_000
IMPUTATIONS = 10_000
# Of `derive`. docs/derive.md states them.
EXPRESSIONS = 200
EXPRESSION_CHARACTERS = 4000
EXPRESSION_PARTS = 2000
EXPRESSION_DEPTH = 60
EXPRESSION_SECONDS = 60
EXPRESSION_BYTES = 2 * 2**30
