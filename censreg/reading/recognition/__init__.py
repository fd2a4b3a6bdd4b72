"""Give each column of a table its part, by its name (headers) and its values (labels).

The `ledger` keeps the account. `response` finds the left side of the formula, from times, status and counts; `unused`
then has to find each column that is left harmless, or asks about it.
"""
