import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mgenvs.physics.battery import Battery, charge_limit_kw, discharge_limit_kw, energy_after_kwh
from mgenvs.physics.flexible_load import shiftable_range_kw
from mgenvs.physics.limits import take_up

shares = st.floats(0, 1)
step_hours = st.sampled_from([1 / 60, 0.25, 1.0])


def test_a_round_trip_loses_the_efficiency_once_each_way():
    battery = Battery(power_kw=100, capacity_kwh=100, efficiency=0.9)
    stored = energy_after_kwh(battery, 0.0, -50.0, 1.0)
    assert stored == pytest.approx(45)
    assert discharge_limit_kw(battery, stored, 1.0) == pytest.approx(40.5)
    assert energy_after_kwh(battery, stored, 40.5, 1.0) == pytest.approx(0)


@given(share=shares, efficiency=st.floats(0.5, 1), power=st.floats(0, 500), hours=step_hours)
def test_a_batterys_limits_end_at_its_rating_or_at_full_or_empty(share, efficiency, power, hours):
    battery = Battery(power_kw=power, capacity_kwh=100, efficiency=efficiency)
    energy = 100 * share
    out, into = discharge_limit_kw(battery, energy, hours), charge_limit_kw(battery, energy, hours)
    emptied, filled = (
        max(energy - power * hours / efficiency, 0),
        min(energy + power * hours * efficiency, 100),
    )
    assert energy - out * hours / efficiency == pytest.approx(emptied, abs=1e-9)
    assert energy + into * hours * efficiency == pytest.approx(filled, abs=1e-9)


@given(share=shares, wishes=st.lists(shares, min_size=10, max_size=10), hours=step_hours)
def test_a_shiftable_load_is_served_by_its_deadline_whatever_is_wished(share, wishes, hours):
    due = share * 40 * 6 * hours
    for step, wish in enumerate(wishes):
        least, most = shiftable_range_kw(due, 40.0, 2, 8, step, hours)
        assert 0 <= least <= most <= (40 if 2 <= step < 8 else 0)
        due = max(due - np.clip(40 * wish, least, most) * hours, 0)
    assert due == pytest.approx(0, abs=1e-9)


@given(deficit=st.floats(-100, 100), power=st.floats(-10, 20))
def test_taking_up_a_deficit_makes_no_power(deficit, power):
    left, moved = take_up(deficit, power, -10.0, 20.0)
    assert left + moved == pytest.approx(deficit + power)
    assert moved == pytest.approx(np.clip(power + deficit, -10, 20))
