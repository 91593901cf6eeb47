import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from gradfan_core.points import Points

numbers = st.floats(allow_nan=False, allow_infinity=False)
vectors = st.lists(numbers, min_size=1, max_size=6)


@given(vectors, st.data())
def test_a_point_has_one_key_however_it_is_written(x, data):
    axis, coordinate = data.draw(st.integers(0, len(x) - 1)), data.draw(numbers)
    moved = [*x[:axis], coordinate, *x[axis + 1 :]]
    assert Points.along_axes(np.array(x), [axis], [coordinate], 5).keys() == Points.whole(moved, 5).keys()


def test_neighbouring_points_swapped_entries_and_seeds_have_different_keys():
    steps = 1 + np.arange(60) * np.finfo(float).eps
    grid = np.array([(a, b) for a in steps for b in steps])
    keys = [key for seed in range(3) for key in Points.whole(grid, seed).keys()]  # noqa: SIM118
    assert len(set(keys)) == 3 * 60 * 60


def test_joining_and_taking_keep_the_points():
    stencil = Points.along_axes(np.array([1.0, 2.0]), [0, 1], [1.5, 2.5])
    points = Points.join([Points.whole([[7, 8], [9, 10]]), stencil]).take([3, 1])
    assert [x.tolist() for x in points] == [[1, 2.5], [9, 10]]
    assert len(points.bases) == 2
