import numpy as np
import pytest

from r2service._analysis.knee import sharp_knee

T = np.linspace(0, 1, 41)


def through(*corners):
    return np.c_[T, np.interp(T, *np.array([(0, 1), *corners, (1, 0)]).T)]


@pytest.mark.parametrize("corner", [(0.1, 0.6), (0.05, 0.7), (0.6, 0.05)])
@pytest.mark.parametrize("units", [(1, 1), (1e-9, 1e308)])
def test_a_corner_is_the_knee_in_any_units_unless_it_is_known(corner, units):
    f = through(corner) * units
    knee = sharp_knee(f, apart_from=f[17])
    assert T[knee] == pytest.approx(corner[0])
    assert sharp_knee(f, apart_from=f[knee]) is None


@pytest.mark.parametrize(
    "f",
    [
        through(),
        through((0.4, 0.55)),
        through((0.1, 0.5), (0.5, 0.1)),
        through((0.1, 0.6))[[0, 4, 40]],
        np.vstack([through() * [1, 0.5], [-0.001, 1]]),
        np.c_[T**2, 1 - T],
        np.c_[T, 1 - T**2],
        np.ones((10, 2)),
    ],
    ids=["line", "slight bend", "two knees", "three designs", "tail", "convex", "concave", "one point"],
)
def test_other_fronts_have_no_sharp_knee(f):
    assert sharp_knee(f, apart_from=f[0]) is None


@pytest.mark.parametrize("objectives", [2, 3, 6])
def test_random_samples_of_smooth_fronts_have_none_until_one_design_juts_out(objectives):
    rng = np.random.default_rng(objectives)
    for _ in range(20):
        sphere = np.abs(rng.normal(size=(60, objectives)))
        sphere /= np.linalg.norm(sphere, axis=1, keepdims=True)
        plane = rng.dirichlet(np.ones(objectives), 60)
        assert [sharp_knee(f, apart_from=f.max(axis=0)) for f in (sphere, 1 - sphere, plane)] == [None] * 3
    jutting = np.vstack([plane, np.full(objectives, 0.3 / objectives)])
    assert sharp_knee(jutting, apart_from=plane[0]) == 60
