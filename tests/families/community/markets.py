"""Small communities with flat profiles, whose answers can be worked out on paper."""

from itertools import pairwise

from hypothesis import strategies as st

from mgenvs.families.community.scenario import CommunityScenario

SIGNAL = {"slope": 1, "gain_above": 0.1, "gain_below": 0.1}


def community(microgrids, steps=4, **changes):
    """Microgrids are named a, b, c and so on, and talk along a line. Steps are hours."""
    names = [chr(ord("a") + n) for n in range(len(microgrids))]
    tables = {
        "format": 1,
        "family": "community",
        "time": {"steps": steps},
        "forecast": {"horizon_steps": steps},
        "tariff": {"buy_usd_per_kwh": [0.07] * 24, "sell_usd_per_kwh": [0.07] * 24},
        "prices": {
            "max_discount_usd_per_kwh": 0.03,
            "max_premium_usd_per_kwh": 0.03,
            "stored_energy_usd_per_kwh": 0.07,
        },
        "regulation": {
            "usd_per_kw_hour": [0.04] * 24,
            "participation": 0.25,
            "penalty_factor": 10,
            "tolerance_kw": 2,
        },
        "signal": SIGNAL,
        "scales": {"power_kw": 128},
        "microgrids": [{"name": name, **m} for name, m in zip(names, microgrids, strict=True)],
        "peers": list(pairwise(names)),
    }
    return CommunityScenario.model_validate(tables).override(changes)


def site(load=0, pv=0, generator=400, line=1000, **devices):
    """The generator gives 10 kW for each $/MWh above 40."""
    return {
        "load": {"peak_kw": load},
        "pv": {"peak_kw": pv},
        "generator": {"power_kw": generator, "fuel_usd_per_kwh": 0.04, "curve_usd_per_kw2h": 5e-5},
        "line_kw": line,
        **devices,
    }


_kw = st.integers(0, 8).map(lambda n: 50 * n)
sites = st.builds(
    site,
    _kw,
    _kw,
    _kw,
    _kw,
    battery=st.fixed_dictionaries(
        {
            "power_kw": _kw,
            "capacity_kwh": _kw,
            "efficiency": st.sampled_from([0.9, 1.0]),
            "curve_usd_per_kw2h": st.sampled_from([0, 1e-4, 1e-2]),
        }
    ),
    curtailable=st.fixed_dictionaries(
        {
            "share": st.sampled_from([0, 0.3]),
            "zero_price_kw": st.just(800),
            "slope_kw_per_usd_per_kwh": st.just(9000),
        }
    ),
)
