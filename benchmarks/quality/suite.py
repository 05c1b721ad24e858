"""Each study's problems, in two halves that were fixed before any solver ran. Tune on the first half only."""

from benchmarks.quality import engineering, small, stated, structures, waves
from benchmarks.quality.coco import biobj
from benchmarks.quality.paths import path, rover
from benchmarks.quality.stated import limited, narrowed, noisy
from benchmarks.quality.structures import truss
from benchmarks.quality.synthetic import disguised, from_pymoo

HALVES = ("tuning", "held-out")

welded_beam, carside, truss2d, osy = (
    from_pymoo(name, "engineering") for name in ("welded_beam", "carside", "truss2d", "osy")
)
zdt3 = disguised("zdt3", 2, 10, "disconnected", "rescaled")
wfg7 = disguised("wfg7", 3, 12, "rescaled")

_SETS = {
    "suite": (
        [
            zdt3,
            disguised("zdt4", 2, 10, "multi-frontal"),
            disguised("dtlz1", 3, 7, "multi-frontal"),
            disguised("dtlz2", 3, 10, "inverted", "rescaled"),
            disguised("dtlz2", 5, 12, "rescaled"),
            disguised("wfg4", 8, 20, "rescaled"),
            from_pymoo("c2dtlz2", "disconnected", n_var=8),
            from_pymoo("mw3", n_var=8),
            welded_beam,
            carside,
            engineering.four_bar_truss,
            engineering.pressure_vessel,
            engineering.disc_brake,
            engineering.rocket_injector,
            engineering.cantilever,
        ],
        [
            disguised("zdt1", 2, 20, "rescaled"),
            disguised("dtlz3", 3, 7, "multi-frontal"),
            disguised("dtlz7", 3, 10, "disconnected", "rescaled"),
            wfg7,
            disguised("dtlz2", 4, 10, "inverted"),
            disguised("dtlz2", 10, 15, "rescaled"),
            from_pymoo("c3dtlz4"),
            from_pymoo("mw7", "disconnected", n_var=8),
            truss2d,
            osy,
            engineering.coil_spring,
            engineering.vehicle_crash,
            engineering.speed_reducer,
            engineering.water_planning,
        ],
    ),
    "start": (
        [small.branin_currin, engineering.four_bar_truss, small.bnh, small.tnk, welded_beam],
        [small.zdt2, engineering.vehicle_crash, small.srn, truss2d, osy],
    ),
    "coco": (map(biobj, (1, 11, 20, 28, 36, 46)), map(biobj, (2, 14, 23, 35, 41, 53))),
    "multimodal": (
        [small.wells_1d, small.wells_2d, small.forrester, small.hartmann3],
        [small.crater_1d, small.crater_2d, small.camel, small.ripples],
    ),
    "noise": (
        map(noisy, [engineering.four_bar_truss, small.branin_currin, engineering.rocket_injector]),
        map(noisy, [small.zdt2, engineering.vehicle_crash, truss2d]),
    ),
    "constrained": (
        [truss("bridge", 25), structures.stepped_beam_20, path(16), waves.coating_18],
        [truss("tower", 30), structures.flywheel_17, path(24), waves.array_20],
    ),
    "wide": (
        [truss("bridge", 50), truss("bridge", 120), path(60), rover(60)],
        [truss("tower", 80), truss("tower", 200), path(100), rover(100)],
    ),
    "effort": ([zdt3, welded_beam], [wfg7, osy]),
    "formulas": ([stated.blend, stated.antennas], [stated.alloy, stated.tank]),
    "composite": ([stated.glider, stated.spill], [stated.linkage, stated.resonator]),
    "limits": (
        [
            limited(engineering.four_bar_truss, 2100, 0.02),
            limited(welded_beam, 14, 0.003),
            limited(carside, 31, 3.9, 12),
        ],
        [
            limited(engineering.vehicle_crash, 1680, 8.5, 0.1),
            limited(truss2d, 0.02, 30_000),
            limited(osy, -150, 40),
        ],
    ),
    "widening": (
        [
            narrowed(engineering.four_bar_truss, a1={"high": 1.4}),
            narrowed(welded_beam, x3={"high": 6.0}),
            narrowed(carside, x3={"high": 0.8}),
            narrowed(engineering.cantilever, height={"high": 0.11}),
        ],
        [
            narrowed(engineering.vehicle_crash, t2={"high": 1.8}),
            narrowed(truss2d, x2={"high": 0.003}),
            narrowed(osy, x1={"high": 3.0}),
            narrowed(engineering.speed_reducer, shaft1={"high": 3.2}),
        ],
    ),
}
SETS = {study: dict(zip(HALVES, map(list, halves), strict=True)) for study, halves in _SETS.items()}
PROBLEMS = {problem.name: problem for halves in SETS.values() for half in halves.values() for problem in half}
