"""The default optimizer. docs/auto.md says how it works, and why.

`optimizer` plans a step of candidates from the `archive`. The `portfolio` shares the step between the
model-free `generators` and Bayesian optimization (`bayesian`), which maximises the `acquisition` function
of a `surrogate`. `placement` keeps candidates allowed and apart, and `tuning` holds the numbers.

Glossary (see also `_gp`):

- **outcomes**: the objectives f, minimised, and the constraints g, feasible where at most 0.
- **exact**, **plain**, **composite** outcome: a formula of the variables alone; a measured column times 1 or
  -1, plus a constant; any other formula of measured columns.
- **sound** result: one that neither failed nor reported a penalty such as 1e30.
- **informed** result: one outside the cube or incomplete. Models learn from it, but it is never a parent.
- **earlier study**: informed results in which a fixed variable had another value. Such variables are the
  **context**: further inputs of the models, which always predict at the present values.
- **elite**: the front, filled up with the next best results if it is small.
- **width**: the distance from the front's ideal point to its nadir, which is each objective's unit here.
- **height**, **ray**, **utility**: how hypervolume is measured; see `_optimizers.rays`.
- **age**: the number of results told, in which failures count for little.
"""

from r2service._optimizers.auto.optimizer import Auto

__all__ = ["Auto"]
