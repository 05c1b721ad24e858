"""Convergence plots: the means of each half, and every problem by itself."""

from math import ceil

from matplotlib.figure import Figure

from benchmarks.quality.measure import CHECKPOINTS
from benchmarks.quality.problem import tagged
from benchmarks.quality.studies import RIVALS

STYLES = {name: {"color": f"C{i}", "linewidth": 1.2} for i, name in enumerate(RIVALS)}
STYLES["auto"] = {"color": "black", "linewidth": 2.4}


def _sheet(scores, panels, columns, path):
    rows = ceil(len(panels) / columns)
    figure = Figure(figsize=(max(3.2 * columns, 9), 2.8 * rows + 0.8), layout="constrained")
    lines = {}
    for place, (title, problems) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(rows, columns, place, title=title, xscale="log", ylim=(0, 1.03))
        for name, style in STYLES.items():
            # A mean is NaN, and so not drawn, where the solver skipped one of the problems.
            means = [scores.figures(problems, name, count).mean() for count in CHECKPOINTS]
            if any(mean >= 0 for mean in means):
                (lines[name],) = axes.plot(CHECKPOINTS, means, **style)
        axes.grid(alpha=0.3)
    figure.supxlabel("evaluations")
    figure.supylabel("share of the best known hypervolume")
    figure.legend(lines.values(), lines, loc="outside upper center", ncols=6, frameon=False)
    figure.savefig(path, dpi=100)


def draw(scores, halves, folder):
    folder.mkdir(parents=True, exist_ok=True)
    means = {}
    for half, chosen in halves.items():
        _sheet(scores, {p.name: [p] for p in chosen}, 4, folder / f"quality-{half}.png")
        means |= {f"{half}: all": chosen, f"{half}: engineering": tagged(chosen, "engineering")}
    _sheet(scores, {title: group for title, group in means.items() if group}, 2, folder / "quality.png")
