"""BoTorch's multi-fidelity method for several objectives (MOMF), on a problem without constraints.

It needs `pip install torch botorch`. The fidelity is an input of one model, and
an extra objective, trust, rewards the truth. Each step takes the level with the larger gain for its cost.
"""

import warnings

import numpy as np

from benchmarks.conditions.problems import COARSE_COST


def momf(problem, seed, budget, best):
    """Return the objectives of its runs at the truth, and those of the designs that its model recommends.

    The recommendation is the predicted front, evaluated free of charge, so it errs in the peer's favour.
    """
    import torch
    from botorch.acquisition.multi_objective.multi_fidelity import MOMF
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from botorch.optim import optimize_acqf_mixed
    from botorch.sampling import SobolQMCNormalSampler
    from botorch.utils.multi_objective import is_non_dominated
    from botorch.utils.multi_objective.box_decompositions import FastNondominatedPartitioning
    from gpytorch.mlls import ExactMarginalLogLikelihood

    warnings.simplefilter("ignore")
    torch.set_num_threads(1)
    torch.manual_seed(seed)
    d, ideal, nadir = problem.variables, np.array(best["ideal"]), np.array(best["nadir"])

    def outputs(x):
        f = np.array([problem.function(row[:d], coarse=1 - round(row[d])) for row in x.numpy()])
        return torch.cat([torch.tensor((nadir - f) / (nadir - ideal) + 0.1), 0.5 + x[:, d:] / 2], dim=1)

    def cost(x):
        return COARSE_COST ** (1 - x[..., d:])

    x = torch.quasirandom.SobolEngine(d + 1, scramble=True, seed=seed).draw(2 * d + 7, dtype=torch.double)
    x[:, d] = (torch.arange(len(x)) < 3).double()
    y, reference = outputs(x), torch.zeros(3, dtype=torch.double)
    bounds = torch.tensor([[0.0] * (d + 1), [1.0] * (d + 1)], dtype=torch.double)
    fitted, state = 0, {}
    while True:
        model = SingleTaskGP(x, y)
        model.load_state_dict(state, strict=False)
        if len(x) >= 1.15 * fitted:
            fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
            fitted, state = len(x), {name: value.detach() for name, value in model.named_parameters()}
        if cost(x).sum() + 1 > budget + 1e-9:
            break
        sampler = SobolQMCNormalSampler(torch.Size([32]))
        gain = MOMF(model, reference, FastNondominatedPartitioning(reference, y), sampler, cost_call=cost)
        levels = [{d: 0.0}, {d: 1.0}]
        new, _ = optimize_acqf_mixed(gain, bounds, 1, 3, levels, raw_samples=128, options={"maxiter": 30})
        x, y = torch.cat([x, new]), torch.cat([y, outputs(new)])
    true = torch.cat([x[:, :d], torch.ones(len(x), 1)], dim=1)
    picks = true[is_non_dominated(model.posterior(true).mean[:, :2].detach())]
    measured, recommended = (
        [problem.function(u[:d], 0) for u in rows.numpy()] for rows in (x[x[:, d] == 1], picks)
    )
    return np.array(measured), np.array(recommended), int((x[:, d] == 0).sum())
