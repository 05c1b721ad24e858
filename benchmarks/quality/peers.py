"""pymoo and Optuna, set up as their manuals advise. Each function returns every x evaluated, in order."""

import warnings

import numpy as np

from benchmarks.quality.problem import level_value, levels

# Deb and Jain's divisions, and the like for 2 and 4 objectives; a second number is an inner layer.
NSGA3_DIVISIONS = {2: [99], 3: [12], 4: [7], 5: [6], 6: [4, 1], 8: [3, 2], 10: [3, 2]}


def run_random(problem, seed, evaluations):
    return problem.from_unit(np.random.default_rng(seed).random((evaluations, len(problem.variables))))


def _pymoo_problem(problem, evaluated):
    from pymoo.core.problem import Problem
    from pymoo.core.variable import Choice, Integer, Real

    def declare(variable):
        if "choices" in variable:
            return Choice(options=list(range(levels(variable))))
        if levels(variable):
            return Integer(bounds=(0, levels(variable) - 1))
        return Real(bounds=(variable["low"], variable["high"]))

    def values(point):
        return [level_value(v, point[n]) if levels(v) else point[n] for n, v in problem.variables.items()]

    class Recorded(Problem):
        def _evaluate(self, x, out, *args, **kwargs):
            x = np.array([values(point) for point in x] if "mixed" in problem.tags else x, dtype=float)
            evaluated.append(x)
            out["F"], constraints = problem.evaluate(x)
            if problem.constraints:
                out["G"] = problem.excess(constraints)

    sizes = {"n_obj": problem.objectives, "n_ieq_constr": sum(map(len, problem.constraints.values()))}
    if "mixed" in problem.tags:
        return Recorded(vars={name: declare(v) for name, v in problem.variables.items()}, **sizes)
    low, high = np.array([(v["low"], v["high"]) for v in problem.variables.values()]).T
    return Recorded(n_var=len(low), xl=low, xu=high, **sizes)


def _mixed_operators():
    from pymoo.core.duplicate import DuplicateElimination
    from pymoo.core.mixed import MixedVariableMating, MixedVariableSampling

    class NoRepeats(DuplicateElimination):
        """What pymoo's MixedVariableDuplicateElimination does, by a set in place of its double loop."""

        def _do(self, pop, other, is_duplicate):
            seen = set() if other is None else {frozenset(member.X.items()) for member in other}
            for i, member in enumerate(pop):
                point = frozenset(member.X.items())
                is_duplicate[i] = point in seen
                if other is None:
                    seen.add(point)
            return is_duplicate

    return {
        "sampling": MixedVariableSampling(),
        "mating": MixedVariableMating(eliminate_duplicates=NoRepeats()),
        "eliminate_duplicates": NoRepeats(),
    }


def run_pymoo(kind, population, problem, seed, evaluations):
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.algorithms.moo.nsga3 import NSGA3
    from pymoo.algorithms.moo.sms import SMSEMOA
    from pymoo.optimize import minimize
    from pymoo.util.ref_dirs import get_reference_directions

    operators = _mixed_operators() if "mixed" in problem.tags else {}
    if kind == "nsga3":
        layers = [
            get_reference_directions("das-dennis", problem.objectives, n_partitions=h, scaling=0.5**depth)
            for depth, h in enumerate(NSGA3_DIVISIONS[problem.objectives])
        ]
        algorithm = NSGA3(np.vstack(layers), **operators)
    else:
        algorithm = {"nsga2": NSGA2, "sms": SMSEMOA}[kind](pop_size=population, **operators)
    evaluated = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # its normalisation divides by empty ranges
        minimize(_pymoo_problem(problem, evaluated), algorithm, ("n_eval", evaluations), seed=seed)
    return np.vstack(evaluated)[:evaluations]


def _suggest(trial, name, variable):
    if "choices" in variable:
        return trial.suggest_categorical(name, range(levels(variable)))
    if levels(variable):
        return level_value(variable, trial.suggest_int(name, 0, levels(variable) - 1))
    return trial.suggest_float(name, variable["low"], variable["high"])


def run_optuna(kind, problem, seed, evaluations):
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
    if kind == "tpe":
        sampler = optuna.samplers.TPESampler(seed=seed)
    else:
        sampler = optuna.samplers.GPSampler(seed=seed, deterministic_objective=True)
    study = optuna.create_study(directions=["minimize"] * problem.objectives, sampler=sampler)
    evaluated = []
    for _ in range(evaluations):
        trial = study.ask()
        evaluated.append([_suggest(trial, name, variable) for name, variable in problem.variables.items()])
        objectives, constraints = problem.evaluate(evaluated[-1:])
        if not np.isfinite(objectives).all():
            study.tell(trial, state=optuna.trial.TrialState.FAIL)
            continue
        for i, excess in enumerate(problem.excess(constraints)[0]):
            trial.set_constraint(f"g{i}", excess)
        study.tell(trial, objectives[0].tolist())
    return np.array(evaluated, dtype=float)
