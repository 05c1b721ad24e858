"""What to do next. Each hint gives its evidence and a command, and is given only if the case is clear."""

from r2service._insight.evidence import Evidence, Verdicts
from r2service._insight.hints.cases import never_deciding
from r2service._insight.hints.constraints import holding_back, never_met
from r2service._insight.hints.disagreement import disagreeing
from r2service._insight.hints.failure_ranges import gathering
from r2service._insight.hints.variables import at_bounds, changing_nothing, idle_variables
from r2service._insight.quality import ModelQuality
from r2service._insight.wording import Hint


def hints(
    evidence: Evidence, importance: dict[str, dict[str, float]], quality: ModelQuality, reliable: bool
) -> list[Hint]:
    """Importances that are not `reliable` may suppress a hint about a bound, but never cause a hint."""
    failures = gathering(evidence)
    idle = idle_variables(evidence, importance, quality)
    runs = evidence.levels if isinstance(evidence, Verdicts) else [evidence]
    sentences = {
        "repeats_disagree": [sentence for level in runs for sentence in disagreeing(level)][-1:],
        "never_met": never_met(evidence),
        "failures_gather": [sentence for _, sentence in failures],
        "at_bound": at_bounds(evidence, idle),
        "holds_back": holding_back(evidence),
        "no_effect": changing_nothing(
            {name: share for name, share in idle.items() if reliable and name not in dict(failures)}
        ),
        "never_decides": never_deciding(evidence) if isinstance(evidence, Verdicts) else [],
    }
    if any(sentences.values()) and evidence.total > len(evidence.ids):
        sentences["sampled"] = [
            f"These hints go by a sample of {len(evidence.ids):,} of the {evidence.total:,} results."
        ]
    return [Hint(code, text) for code, texts in sentences.items() for text in texts]
