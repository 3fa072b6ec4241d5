import numpy as np

from mgenvs.core.features import Feature, Table

TABLE = Table([Feature("power_kw", "kW", "", -50, 100, 10), Feature("pair", "-", "", size=2)])


def test_values_survive_encoding_and_decoding():
    vector = TABLE.encode(power_kw=25, pair=[0.25, 0.5])
    assert vector.tolist() == [2.5, 0.25, 0.5]
    np.testing.assert_equal(TABLE.decode(vector), {"power_kw": 25, "pair": [0.25, 0.5]})


def test_encoding_clips_and_pads_with_zeros():
    assert TABLE.encode(power_kw=1e9, pair=[0.5]).tolist() == [10, 0.5, 0]
    assert TABLE.space().high.tolist() == [10, 1, 1]


def test_a_batch_decodes_with_its_leading_axes():
    batch = np.arange(24.0).reshape(2, 4, 3)
    values = TABLE.decode(batch)
    np.testing.assert_array_equal(values["power_kw"], 10 * batch[..., 0])
    np.testing.assert_array_equal(values["pair"], batch[..., 1:])


def test_steps_decode_as_exact_integers():
    table = Table([Feature("step", "steps", "", 0, 168, 168)])
    steps = table.decode(table.stack(step=np.arange(169)))["step"]
    assert steps.dtype.kind == "i" and steps.tolist() == list(range(169))
