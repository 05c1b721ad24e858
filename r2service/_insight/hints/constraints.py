"""Constraints that no result meets, and constraints that hold the front back."""

import math

import numpy as np

from r2service._arrays import Bools, Floats, Ints
from r2service._insight.evidence import Evidence
from r2service._insight.hints.significance import log_p_value
from r2service._insight.wording import UPDATE, amount, apart, command, key, listed

_FEWEST = 8  # results, before anything is said of a constraint
_EARLY = 30  # the first so many results show how far designs typically are from a limit
_AT_LIMIT = 0.05  # within this share of that distance, a design is at the limit
_PRESSED, _PRESSED_EXACT = 0.3, 0.5  # share of the front that must be there; more if on variables
_FALSE_ALARMS = 0.005  # the p-value at most; low, because every clause is tested
_COMPARED, _FRONT = 2000, 500  # results and front designs compared at most, which bounds the time
_SENTENCES = 5  # of each kind, at most


def _stated(evidence: Evidence, name: str) -> str:
    spec, limits = evidence.spec, evidence.outcomes.spec.constraints[name]
    if isinstance(limits, str):
        return f"{name} ({limits if len(limits) < 100 else limits[:90] + '…'})"
    sides = (("min", limits.min), ("max", limits.max))
    texts = [f"{side} {amount(spec, name, at, 12)}" for side, at in sides if at is not None]
    return f"{name} ({', '.join(texts)})"


def _relax(name: str) -> str:
    return f"If it can give way, relax `{key('constraints', name)}` and {UPDATE}"


def never_met(evidence: Evidence) -> list[str]:
    if evidence.front.any():
        return []
    noun, (rows, _, g, whole, clauses, spec) = evidence.noun, evidence.outcomes
    if len(rows) < _FEWEST or (g <= 0).all(axis=1).any():
        return []
    excess = {name: np.zeros(len(rows)) for name in spec.constraints}
    for clause, by in zip(clauses, np.fmax(g, 0).T, strict=True):
        excess[clause.constraint] += by
    unmet = [name for name in excess if excess[name].min() > 0]
    if not unmet:
        met = sorted((np.count_nonzero(by == 0), name) for name, by in excess.items() if by.any())
        so_far = "" if whole.all() else " in the cases that ran"
        return [
            f"The constraints are never met together: of {len(rows):,} {noun}s, "
            f"{listed([f'{count:,} meet {name}' for count, name in met])}{so_far}. "
            f"{command('status', spec.name)} shows the closest. If one can give way, relax it and {UPDATE}."
        ]
    sentences = []
    for name in unmet[:_SENTENCES]:
        row, by = rows[[excess[name].argmin()]], excess[name].min()
        closest = f"which misses by {by:.3g}"
        if name in evidence.columns.constraints:
            [value] = evidence.columns.evaluate(evidence.x[row], evidence.real[row])[name]
            digits = max(apart(value, value - by), apart(value, value + by))
            closest = closest if np.isnan(value) else f"with {amount(spec, name, value, digits)}"
        sentences.append(
            f"The constraint {_stated(evidence, name)} is never met in {len(rows):,} {noun}s. "
            f"The closest is {noun} {evidence.ids[row[0]]}, {closest}. {_relax(name)}."
        )
    if rest := unmet[_SENTENCES:]:
        sentences.append(f"Also never met: {listed(rest)}. If one can give way, relax it and {UPDATE}.")
    return sentences


def _no_worse(a: Floats, b: Floats) -> Bools:
    """Return (a, b): whether the one is at least as good as the other in every objective."""
    found = np.ones((len(a), len(b)), dtype=np.bool_)
    for mine, theirs in zip(a.T, b.T, strict=True):
        found &= mine[:, None] <= theirs
    return found


def _thinned(rows: Ints, most: int) -> Ints:
    return rows[np.linspace(0, len(rows) - 1, min(len(rows), most)).astype(np.int64)]


def holding_back(evidence: Evidence) -> list[str]:
    """A constraint does if the front presses against it, or if the best results are those that break it.

    A limit on an objective only cuts off the part of the front that the user does not want.
    """
    if not evidence.front.any():
        return []
    noun, (rows, f, g, whole, clauses, _) = evidence.noun, evidence.outcomes
    front = np.flatnonzero(evidence.front[rows])
    if len(rows) < _FEWEST or not len(front):
        return []
    compared, rivals = _thinned(np.flatnonzero(whole), _COMPARED), f[_thinned(front, _FRONT)]
    good = ~_no_worse(rivals, f[compared]).any(axis=0) | evidence.front[rows[compared]]
    broken = g[compared] > 0
    breaks = broken.sum(axis=1)
    found: dict[str, tuple[float, str]] = {}
    for i, clause in enumerate(clauses):
        name = clause.constraint
        if clause.equality or (name in evidence.columns.constraints and name in evidence.spec.objectives):
            continue
        early = np.abs(g[:_EARLY, i])
        early = early[~np.isnan(early)] if whole[:_EARLY].any() else np.abs(g[whole, i])
        near = max(_AT_LIMIT * np.median(early), 1e-9 * np.quantile(early, 0.9))
        pressed = np.count_nonzero(np.abs(g[front, i]) <= near) if np.mean(early <= near) < 0.5 else 0
        only = broken[:, i] & (breaks == 1)
        among = only | (breaks == 0)
        better = compared[only & good]
        facts = []
        if pressed >= len(front) * (_PRESSED_EXACT if clause.exact else _PRESSED) and (
            clause.exact or len(better) or (g[~whole, i] > 0).any()
        ):
            facts.append(
                f"{pressed:,} of its {len(front):,} designs are at the limit"
                if len(front) > 1
                else "the best design is at the limit"
            )
        elif not len(better) or log_p_value(good[among], only[among]) > math.log(_FALSE_ALARMS):
            continue
        beaten = float(_no_worse(f[better], rivals).any(axis=0).mean())
        if len(better):
            results = f"1 {noun} that breaks" if len(better) == 1 else f"{len(better):,} {noun}s that break"
            gain = (
                f"beat {beaten:.0%} of it"
                if beaten >= 0.01 and len(front) > 1
                else "beat it"
                if beaten == 1
                else "extend it"
            )
            facts.append(f"{results} only this constraint would {gain}")
        claim = f"The constraint {_stated(evidence, name)} holds the front back"
        sentence = f"{claim}: {', and '.join(facts)}. {_relax(name)}."
        found[name] = max(found.get(name, (-1.0, "")), (beaten + pressed / len(front), sentence))
    return [sentence for _, sentence in sorted(found.values(), reverse=True)[:_SENTENCES]]
