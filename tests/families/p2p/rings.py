"""Small rings with flat profiles, whose answers can be worked out on paper."""

from hypothesis import strategies as st

from mgenvs.families.p2p.scenario import P2PScenario

PRICES = {"pool_usd_per_kwh": 0.5, "imbalance_usd_per_kwh": 2, "dump_usd_per_kwh": 0.05}


def ring(microgrids, steps=4, outage=(0, 24), **tables):
    """Microgrids are named a, b, c and so on. Steps are hours, and the grid is out."""
    return P2PScenario.model_validate(
        {
            "format": 1,
            "family": "p2p",
            "time": {"steps": steps},
            "forecast": {"horizon_steps": steps},
            "comms": {"airtime_s": 60, "latency_s": 1e-3, "bandwidth_bit_per_s": 25e6},
            "tariff": {"buy_usd_per_kwh": [0.2] * 24, "sell_usd_per_kwh": [0.05] * 24},
            "prices": PRICES,
            "hurricane": {"grid_outage": {"start_hour": outage[0], "end_hour": outage[1]}},
            "scales": {"power_kw": 128},
            "microgrids": [{"name": chr(ord("a") + n), **m} for n, m in enumerate(microgrids)],
        }
        | tables
    )


def site(load=0, turbine=0, wind=0, ramp=1e9, lost=4, exchange=100, **devices):
    return {
        "load": {"peak_kw": load},
        "wind": {"peak_kw": wind},
        "turbine": {"power_kw": turbine, "ramp_kw_per_hour": ramp, "fuel_usd_per_kwh": 0.1},
        "lost_load_usd_per_kwh": lost,
        "exchange_kw": exchange,
        **devices,
    }


_kw = st.integers(0, 12).map(lambda tens: 10 * tens)
sites = st.builds(
    site,
    _kw,
    _kw,
    _kw,
    st.sampled_from([10, 40, 1e9]),
    st.sampled_from([4, 10]),
    _kw,
    battery=st.fixed_dictionaries(
        {"power_kw": _kw, "capacity_kwh": _kw, "efficiency": st.sampled_from([0.8, 1.0])}
    ),
)
