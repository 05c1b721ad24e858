"""The problems, in two halves that were fixed before any solver ran. Tune on the first half only."""

from benchmarks.quality import engineering
from benchmarks.quality.synthetic import disguised, from_pymoo

HALVES = {
    "tuning": [
        disguised("zdt3", 2, 10, "disconnected", "rescaled"),
        disguised("zdt4", 2, 10, "multi-frontal"),
        disguised("dtlz1", 3, 7, "multi-frontal"),
        disguised("dtlz2", 3, 10, "inverted", "rescaled"),
        disguised("dtlz2", 5, 12, "rescaled"),
        disguised("wfg4", 8, 20, "rescaled"),
        from_pymoo("c2dtlz2", "disconnected", n_var=8),
        from_pymoo("mw3", n_var=8),
        from_pymoo("welded_beam", "engineering"),
        from_pymoo("carside", "engineering"),
        engineering.four_bar_truss,
        engineering.pressure_vessel,
        engineering.disc_brake,
        engineering.rocket_injector,
        engineering.cantilever,
    ],
    "held-out": [
        disguised("zdt1", 2, 20, "rescaled"),
        disguised("dtlz3", 3, 7, "multi-frontal"),
        disguised("dtlz7", 3, 10, "disconnected", "rescaled"),
        disguised("wfg7", 3, 12, "rescaled"),
        disguised("dtlz2", 4, 10, "inverted"),
        disguised("dtlz2", 10, 15, "rescaled"),
        from_pymoo("c3dtlz4"),
        from_pymoo("mw7", "disconnected", n_var=8),
        from_pymoo("truss2d", "engineering"),
        from_pymoo("osy", "engineering"),
        engineering.coil_spring,
        engineering.vehicle_crash,
        engineering.speed_reducer,
        engineering.water_planning,
    ],
}
PROBLEMS = {problem.name: problem for half in HALVES.values() for problem in half}
