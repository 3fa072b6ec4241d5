"""Small networks with flat profiles, whose answers can be worked out on paper."""

from hypothesis import strategies as st

from mgenvs.families.tieline.scenario import TielineScenario


def network(microgrids, lines=(), steps=4, **tables):
    """Microgrids are named a, b, c and so on. A line such as "ab" carries up to 100 kW."""
    return TielineScenario.model_validate(
        {
            "format": 1,
            "family": "tieline",
            "time": {"steps": steps},
            "forecast": {"horizon_steps": steps},
            "tariff": {"buy_usd_per_kwh": [0.2] * 24, "sell_usd_per_kwh": [0.05] * 24},
            "prices": {
                "lost_load_usd_per_kwh": 5,
                "spill_usd_per_kwh": 0.01,
                "dump_usd_per_kwh": 0.2,
            },
            "microgrids": [{"name": chr(ord("a") + n), **m} for n, m in enumerate(microgrids)],
            "lines": [{"between": tuple(line), "limit_kw": 100} for line in lines],
        }
        | tables
    )


def site(load=0, pv=0, buy=0, sell=0, **devices):
    grid = {"import_kw": buy, "export_kw": sell}
    return {"load": {"peak_kw": load}, "pv": {"peak_kw": pv}, "grid": grid, **devices}


def silent_from(step):
    return {"loss": {"model": "independent", "probability": 1, "start_step": step}}


_kw = st.integers(0, 12).map(lambda tens: 10 * tens)
sites = st.builds(
    site,
    _kw,
    _kw,
    _kw,
    _kw,
    battery=st.fixed_dictionaries(
        {"power_kw": _kw, "capacity_kwh": _kw, "efficiency": st.sampled_from([0.8, 1.0])}
    ),
    curtailable=st.fixed_dictionaries(
        {"share": st.sampled_from([0, 0.3, 1]), "discomfort_usd_per_kwh": st.just(0.6)}
    ),
    shiftable=st.fixed_dictionaries(
        {"energy_kwh": st.integers(0, 90), "power_kw": st.just(30), "deadline_hour": st.just(3)}
    ),
)
