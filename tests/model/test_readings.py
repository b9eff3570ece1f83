"""From states back to what the sensors read."""

import numpy as np
import pandas as pd
import pytest
import reference as ref
from numpy.testing import assert_allclose

import pkf

MODEL = ref.stable_model(bias=3)


@pytest.mark.parametrize("seed", range(4))
def test_it_is_what_a_noiseless_sensor_reads(seed):
    model = ref.random_model(seed)
    model = pkf.Model(model.A, model.C, model.Q, 0, model.P0, bias=model.bias)
    x, y = model.simulate(7, 3, rng=0)
    assert_allclose(model.to_readings(x), y, atol=1e-12)
    assert_allclose(model.to_readings(x[0]), y[0], atol=1e-12)
    with pytest.raises(ValueError, match="x is one state, but the model varies"):
        model.to_readings(x[0, 0])
    with pytest.raises(ValueError, match="x disagrees on the horizon"):
        model.to_readings(x[:, 1:])


def test_one_state_and_tables_by_their_labels():
    assert_allclose(MODEL.to_readings([2, 4]), [3])
    x = pd.DataFrame({"x1": [4, 0], "x0": [2, 1]}, pd.date_range("2024", periods=2))
    for rows in 1, 2:
        expected = pd.Series([3.0, 4], x.index, name="y0")[:rows]
        pd.testing.assert_series_equal(MODEL.to_readings(x[:rows]), expected)
    assert_allclose(MODEL.to_readings(x.iloc[1]), [4])
    both = ref.stable_model(C=np.eye(2)).to_readings(x)
    pd.testing.assert_frame_equal(both, pd.DataFrame({"y0": [2.0, 1], "y1": [4.0, 0]}, x.index))


@pytest.mark.parametrize("x", [1, [1, 2, 3], np.ones((2, 5)), np.ones((1, 1, 1, 2))])
def test_other_shapes_are_refused(x):
    with pytest.raises(ValueError, match=r"x must have shape \(\.\.\., 2\)"):
        MODEL.to_readings(x)
