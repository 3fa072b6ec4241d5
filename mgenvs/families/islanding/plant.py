"""The `islanding` family as the shared code sees it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mgenvs.comms.monitor import handshakes
from mgenvs.core.compiled import Floats, Observations, Record, Records, kernel
from mgenvs.drawing.content import Panel, Scene, Trace
from mgenvs.families.common.accounts import BALANCE, Accounts
from mgenvs.families.common.buses import bus_ledger, bus_names, line_ends
from mgenvs.families.common.days import LOAD, RENEWABLE
from mgenvs.families.common.kernel_plant import KernelPlant
from mgenvs.families.common.panels import POWER, state_of_charge
from mgenvs.families.common.plant import by_name
from mgenvs.families.common.scenario import Time
from mgenvs.families.islanding.accounts import accounts, flows
from mgenvs.families.islanding.episode import next_factor
from mgenvs.families.islanding.kernel import KERNELS, OWN_OUTCOMES
from mgenvs.families.islanding.scenario import (
    Blackout,
    Gfr,
    IslandingScenario,
    Load,
    Prices,
    Pv,
    Storage,
)
from mgenvs.families.islanding.tables import Tables
from mgenvs.families.islanding.world import GFR_AGENT, Role, World, build_world, with_role
from mgenvs.physics.feeder import Feeder
from mgenvs.profiles.bundled import ROW_MINUTES, ROWS_PER_DAY
from mgenvs.profiles.smooth import (
    BEFORE,
    Year,
    fitted_errors,
    seasonal_mean,
    write_means,
    yesterday,
)
from mgenvs.reader.recording import resample

FORECAST_SERIES = ("forecast_kw", "error_mean_kw", "error_deviation_kw", "seasonal_kw")


@dataclass(frozen=True)
class Site:
    """The GFR's `Brief.ratings`: what its operator knows of the feeder."""

    gfr: Gfr
    feeder: Feeder
    buses: tuple[int, ...]  # by agent
    critical_buses: tuple[int, ...]
    batteries: tuple[Storage, ...]


@dataclass(frozen=True)
class Constants:
    """`Brief.constants`."""

    time: Time
    prices: Prices
    blackout: Blackout  # as the scenario gives it, not as the episode drew it
    gfr: Gfr
    agents: tuple[str, ...]
    roles: tuple[Role, ...]
    diameter: int  # of the communication graph
    pv_kw: float  # all ratings together
    battery_kw: float
    primary_control: bool = False
    forecast_from: str = "yesterday"


class IslandingPlant(KernelPlant):
    scenario_type = IslandingScenario
    tables_type = Tables
    kernels = KERNELS
    outcomes = OWN_OUTCOMES
    world: World
    scenario: IslandingScenario

    def __init__(self, scenario: IslandingScenario, split: str, num_envs: int) -> None:
        super().__init__(scenario, split, num_envs)
        self.world = build_world(scenario, self.observations, self.actions, split, num_envs)
        self._devices, self._period = scenario.devices(), scenario.period()
        self._sources = scenario.profiles()
        roles, ratings_kw = self.world.devices["role"], self.world.devices["rating_kw"]
        self._constants = Constants(
            time=scenario.time,
            prices=scenario.prices,
            blackout=scenario.blackout,
            gfr=scenario.gfr,
            agents=self.graph.agents,
            roles=tuple(map(Role, roles)),
            diameter=self.graph.diameter() or 0,
            pv_kw=float(ratings_kw[roles == Role.PV].sum()),
            battery_kw=float(ratings_kw[roles == Role.BATTERY].sum()),
            primary_control=scenario.primary_control,
            forecast_from=scenario.forecast_from,
        )

    def state(self) -> Observations:
        world, time, step = self.world, self.scenario.time, self.channel.clocks["step"]
        first, devices = world.islands["first_row"], world.devices
        now, end = (first + s * time.step_minutes // ROW_MINUTES for s in (step, time.steps))
        rest_hours = (world.days.year.sums[end] - world.days.year.sums[now]) * ROW_MINUTES / 60
        to_come = (np.arange(time.steps) >= step[:, None]) * time.step_hours
        drawn_hours = np.einsum("es,esd->ed", to_come, world.days.drawn["truth"][:, :-1])
        rest_hours = np.hstack([rest_hours, drawn_hours])
        signs = (devices["role"] == Role.PV) * 1.0 - (devices["role"] == Role.LOAD)
        fields = ("usd_per_kwh", "energy_kwh", "least_kw", "most_kw", "power_kw", "connected")
        return self.states.stack(
            step=step,
            steps_to_blackout=world.islands["blackout_step"] - step,
            **{name: world.sites[name] for name in fields},
            critical_kw=_powers_kw(world.critical, world.days.shares).sum(axis=1),
            true_outlook_kwh=signs * _powers_kw(devices, rest_hours),
            handshake=handshakes(self.channel),
        )

    def private_brief(self, env: int, agent: int) -> dict[str, Any]:
        scenario, ratings = self.scenario, None
        if agent == GFR_AGENT:
            loads = zip(scenario.critical(), self.world.critical, strict=True)
            series = np.array([self._forecast(env, *load) for load in loads])
            series = series.reshape(-1, len(FORECAST_SERIES), scenario.time.steps).swapaxes(0, 1)
            ratings = Site(
                scenario.gfr,
                scenario.feeder,
                (scenario.feeder.root_bus, *(device.bus for device in self._devices)),
                tuple(load.bus for load in scenario.critical()),
                tuple(device for device in self._devices if isinstance(device, Storage)),
            )
        elif isinstance(device := self._devices[agent - 1], Storage):
            series = np.zeros((len(FORECAST_SERIES), scenario.time.steps))
        else:
            series = self._forecast(env, device, self.world.devices[agent])
        return {
            "day_ahead": {
                name: values.copy() for name, values in zip(FORECAST_SERIES, series, strict=True)
            },
            "ratings": ratings or self._devices[agent - 1],
            "constants": self._constants,
        }

    def foresight(self, env: int) -> dict[str, Any]:
        """The whole episode's truth, for the bound. Series are [step, agent] or [step, load]."""
        world, shares = self.world, self._true_shares(env)
        return {
            "profile_kw": _powers_kw(world.devices, shares),
            "critical_kw": _powers_kw(world.critical, shares),
            "usd_per_kwh": world.sites["usd_per_kwh"][env].copy(),
            "energy_kwh": world.sites["energy_kwh"][env].copy(),
            "blackout_step": int(world.islands["blackout_step"][env]),
        }

    @staticmethod
    def infos(rows: list[list[float]]) -> list[dict[str, float]]:
        return [
            {
                "cost": cost,
                "energy_not_served_kwh": not_served,
                "voltage_violation_pu": voltage,
                "overload_pu": overload,
            }
            for cost, not_served, voltage, overload in rows
        ]

    def ledger(self, env: int) -> dict[str, Floats]:
        """`profile_kw` is a load's demand, or what PV could give."""
        world, step = self.world, self.channel.clocks["step"][env] - 1
        island, sites, buses = world.islands[env], world.sites[env], world.buses[env]
        shares = self._true_shares(env, step, 1)
        whole = (
            "critical_kw",
            "critical_shed_kw",
            "losses_kw",
            "grid_kw",
            "diverged",
        )
        of_device = (
            "usd_per_kwh",
            "energy_kwh",
            "before_kwh",
            "power_kw",
            "cut_kw",
            "moved_kw",
            "switchings",
        )
        return (
            {"step": np.array(step)}
            | {name: np.array(island[name], np.float64) for name in whole}
            | {name: sites[name].astype(np.float64) for name in of_device}
            | {
                "islanded": np.array(islanded := step >= island["blackout_step"], np.float64),
                "frequency_hz": np.array(islanded * island["frequency_hz"]),
                "profile_kw": _powers_kw(world.devices, shares)[0],
            }
            | bus_ledger(world.branches, buses)
        )

    def accounts(self, env: int, trace: Trace) -> Accounts:
        return accounts(self.scenario, self.world, env, trace)

    def panels(self, trace: Trace) -> list[Panel]:
        return panels(self.scenario, self.world, trace)

    def scene(self, env: int) -> Scene:
        world, last, agents = self.world, self.ledger(env), self.graph.agents
        names = bus_names(self.scenario.feeder)
        drops = list(zip(agents, (names[bus] for bus in world.devices["bus"]), strict=True))
        shed_kw = (world.devices["role"] == Role.LOAD) * (last["profile_kw"] + last["power_kw"])
        shed_kw[GFR_AGENT] = last["critical_shed_kw"]
        return Scene(
            by_name(line_ends(self.scenario.feeder), last["arriving_kw"][1:])
            | by_name(drops, last["power_kw"]),
            by_name(agents, last["energy_kwh"], world.stores["capacity_kwh"]),
            by_name(agents, shed_kw),
            self.scenario.scales.power_kw,
            (f"islanded, {last['frequency_hz']:+z.2f} Hz" if last["islanded"] else ""),
        )

    def _forecast(self, env: int, device: Load | Pv, row: Record) -> Floats:
        """The `FORECAST_SERIES`, shaped [series, step]."""
        time, island, period = self.scenario.time, self.world.islands[env], self._period

        def by_step(daily: Floats) -> Floats:
            rows = np.resize(daily, ROWS_PER_DAY * time.days)
            return resample(rows, ROW_MINUTES, time.edges_minutes())

        profile = row["recorded_profile"]
        source, is_load = self._sources[profile], isinstance(device, Load)
        day = np.searchsorted(period.midnight_rows(), island["first_row"] - BEFORE, "right") - 1
        season = by_step(seasonal_mean(period, source, int(day)))
        if self.scenario.forecast_from == "weather":
            errors = self.scenario.forecast
            if errors.truth == "drawn":
                place = row["profile"] - len(self._sources)
                shares = self.world.days.drawn["forecast"][env, :-1, place]
            else:
                factors, key = np.zeros(time.steps), self.channel.clocks["key"][env]
                series = LOAD if is_load else RENEWABLE
                _write_factors(self.world.days.calendar, key, series, factors)
                shares = factors * np.maximum(self._true_shares(env)[:, profile], 0.0)
            deviation = errors.load_error if is_load else errors.renewable_error
            return device.rating_kw * np.array([shares, 0 * shares, deviation * shares, season])
        rows = yesterday(self.world.days.year, island["first_row"], profile)
        rows = island["load_factor" if is_load else "pv_factor"] * np.roll(
            rows, time.start_hour * 60 // ROW_MINUTES
        )
        daily = rows, *fitted_errors(period, source, self.scenario.fit_errors_on)
        return device.rating_kw * np.array([*map(by_step, daily), season])

    def _true_shares(self, env: int, first: int = 0, steps: int | None = None) -> Floats:
        """Shaped [step, profile], by default for the whole episode."""
        days, time, row = self.world.days, self.scenario.time, self.world.islands["first_row"][env]
        shares = np.zeros((steps or time.steps, len(self._sources)))
        _write_episode(days.year, row, time.step_minutes, shares, first)
        if not days.drawn.size:
            return shares
        return np.hstack([shares, days.drawn["truth"][env].take(first + np.arange(len(shares)), 0)])


@kernel
def _write_factors(calendar: Records, key: int, series: int, out: Floats) -> None:
    error = 0.0
    for step in range(len(out)):
        error, out[step] = next_factor(calendar[0], key, series, step, error)


def _powers_kw(devices: Records, shares: Floats) -> Floats:
    return np.asarray(devices["rating_kw"] * np.maximum(shares[:, devices["profile"]], 0.0))


@kernel
def _write_episode(year: Year, first_row: int, minutes: int, out: Floats, first_step: int) -> None:
    for step in range(len(out)):
        write_means(year, first_row, (first_step + step) * minutes, minutes, out[step])


def panels(scenario: IslandingScenario, world: World, trace: Trace) -> list[Panel]:
    names, columns, roles = scenario.agents(), flows(world, trace), world.devices["role"]
    total = {name: columns[name].sum(axis=1) for name in (*BALANCE, "protection_kw")}
    sources_kw = {
        "PV": total["renewable_kw"] - total["spilled_kw"],
        "grid": total["grid_kw"],
        "batteries": columns["battery_kw"][:, roles == Role.BATTERY].sum(axis=1),
        "not served": total["not_served_kw"],
        "GFR": columns["battery_kw"][:, GFR_AGENT],
    }
    percent = 100 * columns["not_served_kw"] / np.maximum(columns["load_kw"], 1e-9)
    shed = {
        f"{names[a]}, {trace['usd_per_kwh'][0, a]:.2f} $/kWh": percent[:, a]
        for a in with_role(roles, Role.LOAD)
    }
    shed["critical"] = percent[:, GFR_AGENT]
    deviation = 100 * (trace["voltage_pu"] - 1)
    return [
        Panel(
            "Power",
            "kW",
            lines={"demand": total["load_kw"]},
            bars=sources_kw,
            caption=POWER,
        ),
        Panel(
            "PV", "kW", lines={"available": total["renewable_kw"]}, bars={"used": sources_kw["PV"]}
        ),
        Panel(
            "The GFR",
            "kW",
            lines={"output": sources_kw["GFR"], "cut by protection": total["protection_kw"]},
        ),
        Panel(
            "Voltage, against the nominal",
            "%",
            lines={"highest": deviation.max(axis=1), "lowest": deviation.min(axis=1)},
        ),
        state_of_charge(names, world.stores["capacity_kwh"], columns),
        Panel(
            "Load not served",
            "%",
            rows=shed,
            caption="Which loads are shed, and when. Each has its own price for that.",
        ),
    ]
