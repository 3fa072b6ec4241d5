"""Small feeders with flat profiles, whose answers can be worked out on paper."""

from hypothesis import strategies as st

from mgenvs.families.islanding.scenario import IslandingScenario

PRICES = {"critical_usd_per_kwh": 5, "protection_usd_per_kwh": 0.2, "switching_usd": 0.01}
NO_BUFFER = {"power_kw": 1e-9, "buffer_kwh": 1e-9}


def island(loads=(), pv=(), batteries=(), steps=2, minutes=60, blackout=0, lines=(), **tables):
    """Devices are named l0, p0, b0 and so on, and sit at bus 0 unless they say otherwise."""

    def named(letter, devices):
        return [{"name": f"{letter}{n}", "bus": 0, **own} for n, own in enumerate(devices)]

    return IslandingScenario.model_validate(
        {
            "format": 1,
            "family": "islanding",
            "time": {"steps": steps, "step_minutes": minutes},
            "blackout": {"earliest_minute": blackout, "latest_minute": blackout},
            "feeder": {"root_bus": 0, "lines": lines},
            "gfr": {"power_kw": 100, "buffer_kwh": 10},
            "prices": PRICES,
            "scales": {"power_kw": 16, "usd_per_kwh": 0.5},
            "loads": named("l", loads),
            "pv": named("p", pv),
            "batteries": named("b", batteries),
        }
        | tables
    )


def load(kw, price=None, **more):
    return {"rating_kw": kw, "shed_usd_per_kwh": price, **more}


def critical(kw, **more):
    return {"rating_kw": kw, "critical": True, **more}


def battery(kw, kwh, share=0.5, **more):
    shares = {"initial_share_min": share, "initial_share_max": share}
    return {"power_kw": kw, "capacity_kwh": kwh, "efficiency": 1, **shares, **more}


def line(one, other, ohm=0.01):
    return {
        "between": [one, other],
        "length_km": 1,
        "r_ohm_per_km": ohm,
        "x_ohm_per_km": 0,
        "limit_a": 100,
    }


_kw, _bus, _price = st.integers(0, 30), st.integers(0, 2), st.sampled_from([0, 0.1, 0.5])
_stores = st.builds(
    battery,
    _kw,
    _kw,
    st.sampled_from([0, 0.5, 1]),
    bus=_bus,
    efficiency=st.sampled_from([0.8, 1]),
    charges=st.booleans(),
    discharges=st.booleans(),
    loss_per_day=st.sampled_from([0, 0.5]),
    inflow_kw=st.sampled_from([0, 5]),
    outflow_kw=st.sampled_from([0, 8]),
    ramp_per_minute=st.sampled_from([0.02, 1e9]),
    reserve_usd_per_kwh=_price,
    use_usd_per_kwh=_price,
)
islands = st.builds(
    island,
    st.lists(st.builds(load, _kw, bus=_bus) | st.builds(critical, _kw, bus=_bus), max_size=3),
    st.lists(
        st.fixed_dictionaries({"rating_kw": _kw, "bus": _bus, "usd_per_kwh": _price}), max_size=2
    ),
    st.lists(_stores, max_size=2),
    st.just(6),
    st.sampled_from([10, 15, 60]),
    st.sampled_from([0, 30]),
    st.sampled_from([0, 0.05, 3]).map(lambda ohm: [line(0, 1, ohm), line(1, 2, ohm)]),
)
