"""A session with cases and fidelities, whose results are worked out by hand in the tests."""

CASES = {"cruise": {"alpha": 2}, "<b>": {"alpha": 12}, "dive": {"alpha": -4}}
LEVELS = {"coarse": {"cells": 10, "cost": 1}, "fine": {"cells": 100, "cost": 4}}


def flight_spec(name, **keys):
    return {
        "name": name,
        "algorithm": "mombi2",
        "budget": 100,
        "variables": {"span": {"low": 1, "high": 9}},
        "objectives": {"drag": "minimize", "lift": "maximize"},
        "constraints": {"stress": {"max": 100}, "soft": "lift >= -20 - alpha"},
        "derived": {"average": "case_mean(drag)", "relative": "drag / case_max(drag)"},
        "units": {"drag": "N"},
        "cases": CASES,
        "fidelities": LEVELS,
    } | keys


def flown(span, case, fidelity="fine"):
    alpha, error = CASES[case]["alpha"], 1 if fidelity == "fine" else 0.5
    return {"drag": error * span * abs(alpha), "lift": span + alpha, "stress": span * (10 - alpha)}


def fly(session, span, cases=CASES, fidelity="fine"):
    """Add a design's runs, and return their ids."""
    level = {"fidelity": fidelity} if session.spec.fidelities else {}
    runs = [{"span": span, "case": case} | level for case in cases]
    return session.add(runs, [flown(span, case, fidelity) for case in cases]).tolist()


def flights(client, name, **keys):
    """Designs 1, 4 and 7 are the front, and 7 also has coarse runs. 10 breaks a limit. 13 is incomplete."""
    session = client.create_session(flight_spec(name, **keys))
    for span in (2, 6, 4, 8):
        fly(session, span)
    fly(session, 9, ["dive"])
    fly(session, 4, ["cruise", "<b>"], "coarse")
    return session
