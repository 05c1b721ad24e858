"""A server's Prometheus metrics. No label holds a user's text, so their number is fixed."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from r2service._sessions.api import Receipt

REGISTRY = CollectorRegistry()
ProcessCollector(registry=REGISTRY)

CALLS = Counter("r2service_calls", "Calls answered.", ["method", "code"], registry=REGISTRY)
SECONDS = Histogram(
    "r2service_call_seconds",
    "Time from a call's arrival to its answer.",
    ["method"],
    buckets=(0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30),
    registry=REGISTRY,
)
CANDIDATES = Counter("r2service_candidates", "Candidates handed out.", registry=REGISTRY)
SESSIONS = Gauge("r2service_sessions_in_memory", "Sessions that this server has cached.", registry=REGISTRY)

_RESULTS = Counter("r2service_results", "Results received by Tell.", ["outcome"], registry=REGISTRY)
_COMPLETED, _FAILED, _REPEATED = (_RESULTS.labels(outcome) for outcome in ("completed", "failed", "repeated"))


def count_results(told: int, receipt: Receipt) -> None:
    _COMPLETED.inc(told - len(receipt.failed) - len(receipt.repeated))
    _FAILED.inc(len(receipt.failed))
    _REPEATED.inc(len(receipt.repeated))
