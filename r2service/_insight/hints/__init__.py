"""What to do next. Each hint gives its evidence and a command, and stays away unless the case is clear."""

from r2service._insight.evidence import Evidence
from r2service._insight.hints.constraints import holding_back, never_met
from r2service._insight.hints.disagreement import disagreeing
from r2service._insight.hints.failure_ranges import gathering
from r2service._insight.hints.variables import at_bounds, changing_nothing, idle_variables
from r2service._insight.quality import ModelQuality
from r2service._insight.wording import SAMPLED


def hints(
    evidence: Evidence, importance: dict[str, dict[str, float]], quality: ModelQuality, sure: bool
) -> list[str]:
    """Importances that are not `sure` may keep a hint away, but make none."""
    failures = gathering(evidence)
    idle = idle_variables(evidence, importance, quality)
    found = [
        *disagreeing(evidence),
        *never_met(evidence),
        *(sentence for _, sentence in failures),
        *at_bounds(evidence, idle),
        *holding_back(evidence),
        *changing_nothing({name: idle[name] for name in idle if sure and name not in dict(failures)}),
    ]
    if found and evidence.total > len(evidence.ids):
        found.append(f"{SAMPLED} of {len(evidence.ids):,} of the {evidence.total:,} results.")
    return found
