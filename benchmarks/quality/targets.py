"""Kinds of comparison. Each returns a function from (scores, problems) to (met, figure), or to None if runs
are missing. A column is (solver, evaluations), then a measure unless that is the hypervolume.
"""

import numpy as np

from benchmarks.quality.problem import tagged

LEVEL = 0.005  # scores that differ by less are level


def against(ours, *rivals, share=1.0, margin=0.0, tag=None):
    """Compare means with the rival that comes closest, each on the problems that both ran."""

    def judge(scores, problems):
        pairs = [(scores.paired(tagged(problems, tag), ours, rival), rival[0]) for rival in rivals]
        means = [(*both.mean(axis=1), both.shape[1], name) for both, name in pairs if both.size]
        if not means:
            return None
        own, theirs, count, rival = min(means, key=lambda entry: entry[0] - entry[1])
        return own >= share * theirs - margin, f"{own:.3f} against {theirs:.3f} ({rival}, {count} problems)"

    return judge


def level_on(share, ours, rival):
    def judge(scores, problems):
        own, theirs = scores.paired(problems, ours, rival)
        if not own.size:
            return None
        level = own >= theirs - LEVEL
        means = f"means {own.mean():.3f} against {theirs.mean():.3f}"
        return level.mean() >= share, f"on {level.sum()} of {level.size} problems; {means}"

    return judge


def everywhere(share, ours, rival):
    def judge(scores, problems):
        ratios = {}
        for problem in problems:
            for own, theirs in scores.paired([problem], ours, rival).T:
                ratios[problem.name] = own / theirs if theirs else np.inf
        if not ratios:
            return None
        short = [name for name, ratio in ratios.items() if ratio < share]
        named = ", ".join(f"{name} {ratios[name]:.1%}" for name in short or [min(ratios, key=ratios.get)])
        return not short, f"least of {len(ratios)} problems: {named}"

    return judge


def faster(times, ours, rival):
    def judge(scores, problems):
        both = scores.paired(problems, (*ours, "milliseconds"), (*rival, "milliseconds"))
        if not both.size:
            return None
        own, theirs = both.mean(axis=1)
        return own * times <= theirs, f"{own:.1f} ms against {theirs:.1f} ms ({both.shape[1]} problems)"

    return judge


def between(least, most, column, tag=None, summary=np.mean):
    """Judge a summary of all runs, on all problems and from all seeds."""

    def judge(scores, problems):
        values = [value for problem in tagged(problems, tag) for value in scores.seeds(problem, *column)]
        if not values:
            return None
        return least <= summary(values) <= most, f"{summary(values):.3f} ({len(values)} runs)"

    return judge
