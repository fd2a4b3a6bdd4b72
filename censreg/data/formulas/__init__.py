"""Formulas, in R's spelling or in Python's.

patsy expands the terms and codes the factors. The expressions within the terms are read and evaluated here, because
R's operators differ from Python's, and because a term must give a new row the same value whatever rows come with it.

| step | files |
|---|---|
| text to syntax trees | tokens, r_syntax, expressions, terms |
| what a name means | names; the built-in functions, factors and bases |
| trees to values | operators, evaluation, grouping, row_dependence, blanks |
| values to a model's inputs | designs, formula, binding, missing |
| calls that would give a number that was not meant | misplaced, unused |
"""
