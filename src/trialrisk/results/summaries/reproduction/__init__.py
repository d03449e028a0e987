"""The search for the figures that a paper printed. docs/reproducing.md describes it.

subject    the arm, the group and the margin that the figures are about
choices    every fit that a paper might have made, with the likeliest first
tables     the data as each of those fits sees it
comparing  one analysis's results beside the printed figures
search     the fits that the budget allows
mixing     an estimate, its limits and its P from different methods
stored     the results that the report already holds
listing    the rows of reproduction.csv
"""

from trialrisk.results.summaries.reproduction.listing import COLUMNS, as_rows
from trialrisk.results.summaries.reproduction.search import Search
from trialrisk.results.summaries.reproduction.stored import completed
from trialrisk.results.summaries.reproduction.subject import check_reported, reported_term

__all__ = ["COLUMNS", "Search", "as_rows", "check_reported", "completed", "reported_term"]
