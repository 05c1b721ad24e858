"""Gaussian process regression (Rasmussen and Williams, 2006), shared by `auto` and `_insight`.

Glossary:

- **u**: points of the unit cube, (points, variables). **y**: their outputs, (points, outputs), in any units.
- **ordered variable**: any variable but a choice among unordered values.
- **warp**: a map of [0, 1] onto itself, from straight to logarithmic. Its one parameter is its **curvature**.
  Each ordered variable and each output has one. The process is Gaussian in the *warped* outputs.
- **features**: points prepared for the kernel: choices encoded, and the additive terms computed.
- **coordinates** (z): features after the input warps and length scales. Matérn distances are between these.
- **additive terms**: fixed functions of one variable each: slopes, parabolas and waves.
- **detail**: a second Matérn term with shorter length scales.
- **hyperparameters**: one vector of length scales, curvatures and variances; see `Kernel`.
- **censored**: an observation at an output's floor, such as a violation of 0, is read as "this or lower".
- **half**: the inverse Cholesky factor of the covariance. Multiplying by it gives **white** residuals.
- **leave-one-out**: the prediction for an observed point from all the others, at the same hyperparameters.
- **scores**: a curve in terms of its principal `components`. They are outputs that share one process.
- **by_a**: the gradient with respect to `a`.

`kernel` and `warps` prepare the inputs and the outputs, `fitting` chooses the hyperparameters, and
`gaussian_process` predicts. All but `warps` import scipy, which is slow to load: import them when needed.
"""
