"""The rows of the sheet that all kernels work on. It has a column for each contract."""

from gpupricer.model.terms import LABELS, NUMBERS

# What is given. A kernel only ever changes the volatility, when it is searching for that.
ROW_OF = {name: row for row, name in enumerate((*LABELS, *NUMBERS, "tolerance"))}
VOLATILITY, QUOTE = ROW_OF["volatility"], len(ROW_OF)
# What one kernel leaves for the next, or for the host: where the contract goes now, about how many nodes it will
# update there, two numbers for a message, and what a search knows. Then come the price and the five Greeks.
OUTCOME, WORK, DETAIL, OTHER_DETAIL, FLOOR, DISTANCE, VEGA, PRICE = range(QUOTE + 1, QUOTE + 9)
# The dividends' times, their amounts, and the exercise dates.
SCHEDULE = PRICE + 6
