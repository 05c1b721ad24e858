"""BoTorch's qLogNEHVI as a peer, for continuous variables. It needs torch and botorch.

It is told the reference point of the score, which `auto` has to do without. Its search of the acquisition
function is smaller than in BoTorch's tutorial (10 restarts of 200 iterations, 128 draws), to save time.
"""

import warnings

import numpy as np

from benchmarks.quality import scoring

RESTARTS, RAW_SAMPLES, ITERATIONS, DRAWS = 5, 512, 25, 32
FEWEST_STARTING_POINTS = 5
NUGGET = 1e-6  # the problems are free of noise; outputs have a variance of 1
SETTINGS = (
    f"qLogNEHVI with {DRAWS} draws and the score's own reference point, one candidate at a time after "
    f"{FEWEST_STARTING_POINTS} (or variables + 1) Sobol points; default Gaussian processes without noise, "
    f"fitted for every candidate; {RESTARTS} restarts from {RAW_SAMPLES} points, {ITERATIONS} iterations"
)


def _fitted(unit, outcomes, previous):
    import torch
    from botorch.exceptions import ModelFittingError
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from gpytorch.mlls import ExactMarginalLogLikelihood

    model = SingleTaskGP(unit, outcomes, torch.full_like(outcomes, NUGGET), outcome_transform=None)
    if previous is not None:  # starting from the last fit saves most of the time
        model.covar_module.load_state_dict(previous.covar_module.state_dict())
        model.mean_module.load_state_dict(previous.mean_module.state_dict())
    try:
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    except ModelFittingError:
        model.eval()  # it keeps the hyperparameters that it started from
    return model


def _propose(problem, unit, previous):
    """Return the next point of the unit cube, and the model that chose it."""
    import torch
    from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
    from botorch.acquisition.multi_objective.objective import IdentityMCMultiOutputObjective
    from botorch.optim import optimize_acqf
    from botorch.sampling import SobolQMCNormalSampler

    objectives, constraints = problem.evaluate(problem.from_unit(unit.numpy()))
    outcomes = np.hstack([-objectives, problem.excess(constraints)])  # BoTorch maximises
    limits = np.concatenate([-scoring.reference_point(problem), np.zeros(outcomes.shape[1])])
    valid = np.isfinite(outcomes).all(axis=1)
    # It has no notion of a failure, and would propose the point again: that gets the worst values seen.
    worst = np.where(
        np.arange(outcomes.shape[1]) < problem.objectives, outcomes[valid].min(0), outcomes[valid].max(0)
    )
    outcomes[~valid] = worst
    mean, spread = outcomes.mean(axis=0), outcomes.std(axis=0)
    limits = (limits[: len(mean)] - mean) / spread
    model = _fitted(unit, torch.tensor((outcomes - mean) / spread), previous)
    limited = range(problem.objectives, len(mean))
    acquisition = qLogNoisyExpectedHypervolumeImprovement(
        model,
        ref_point=limits[: problem.objectives].tolist(),
        X_baseline=unit,
        sampler=SobolQMCNormalSampler(torch.Size([DRAWS])),
        objective=IdentityMCMultiOutputObjective(list(range(problem.objectives))),
        constraints=[lambda draws, i=i: draws[..., i] - limits[i] for i in limited] or None,
        prune_baseline=True,
    )
    cube = torch.tensor([[0.0], [1.0]], dtype=unit.dtype).repeat(1, unit.shape[1])
    point, _ = optimize_acqf(
        acquisition,
        cube,
        1,
        RESTARTS,
        RAW_SAMPLES,
        {"maxiter": ITERATIONS},
        retry_on_optimization_warning=False,
    )
    return point.detach(), model


def run_botorch(problem, seed, evaluations):
    """Return every x evaluated, in order."""
    import torch

    torch.set_num_threads(1)
    torch.manual_seed(seed)
    variables = len(problem.variables)
    sobol = torch.quasirandom.SobolEngine(variables, scramble=True, seed=seed)
    unit, model = sobol.draw(max(FEWEST_STARTING_POINTS, variables + 1), dtype=torch.double), None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of added jitter, and of searches that stop at their last iteration
        while len(unit) < evaluations:
            point, model = _propose(problem, unit, model)
            unit = torch.cat([unit, point])
    return problem.from_unit(unit.numpy())[:evaluations]
