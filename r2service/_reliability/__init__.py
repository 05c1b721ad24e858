"""Yields and means over the scatter of `[tolerances]`, from models of the results, and a search for them.

Glossary:

- **build**: a design with one **draw** of the scatter, which has a number for each tolerance.
- **yield**: the share of builds that meet all limits, in all cases, together.
- **limit**: one clause of a constraint in one case. **g** is its value, at most 0 where it is met.
- **margin**: a limit's g at the edge of the builds that must pass. A design is reliable if none is above 0.
- **probe**: an as-built run that the search makes to improve the models.

`build_models` predicts outputs, `quadrature` chooses the draws, and `assessment` puts the two together.
`outlook`, `descent` and `reliable_search` plan runs with them. `binomial` weighs real builds.
All of these import scipy, which is slow to load: import them when needed.
"""
