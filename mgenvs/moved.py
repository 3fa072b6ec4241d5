"""Where the modules and names of earlier releases are now. Their old paths keep importing."""

import importlib.abc
import pkgutil
import sys
from collections.abc import Sequence
from functools import partial
from importlib.machinery import ModuleSpec, SourceFileLoader
from types import ModuleType
from typing import Any

# All lie under `mgenvs`. A value with a colon is a name in a module, and its key starts with the
# present path of the module that had it.
MOVED = {
    "catalogue": "scenarios.catalogue",
    "checking": "scenarios.checking",
    "compiled": "core.compiled",
    "families.community.dispatch": "families.community.kernel",
    "families.community.panels": "families.community.plant",
    "families.islanding.panels": "families.islanding.plant",
    "families.p2p.dispatch": "families.p2p.kernel",
    "families.p2p.panels": "families.p2p.plant",
    "families.tieline.dispatch": "families.tieline.kernel",
    "families.tieline.panels": "families.tieline.plant",
    "features": "core.features",
    "files": "core.files",
    "jobs.progress": "jobs.runner",
    "look": "drawing.look",
    "plant": "families.common.plant",
    "plots": "drawing.plots",
    "randomness": "core.randomness",
    "rendering": "drawing.rendering",
    "scenario": "families.common.scenario",
    "schema": "core.schema",
    "template": "scenarios.template",
    "baselines.community.policies": "baselines.community",
    "baselines.community.weights": "baselines.community.market",
    "baselines.devices": "baselines.optimisation.devices",
    "baselines.horizon": "baselines.optimisation.horizon",
    "baselines.islanding.policies": "baselines.islanding",
    "baselines.learning.arena": "baselines.learning.twins",
    "baselines.onnx_policy": "baselines.loading.onnx_policy",
    "baselines.origin": "baselines.loading.origin",
    "baselines.p2p.policies": "baselines.p2p",
    "baselines.p2p.priority": "baselines.p2p.consensus",
    "baselines.registry": "baselines.loading.registry",
    "baselines.simplex": "baselines.optimisation.simplex",
    "baselines.solver": "baselines.optimisation.solver",
    "baselines.tieline.policies": "baselines.tieline",
    "baselines.trained": "baselines.loading.trained",
    "baselines.training": "baselines.learning.training",
    "leaderboards.built_in": "leaderboards.entries.built_in",
    "leaderboards.chart": "leaderboards.web.chart",
    "leaderboards.checks": "leaderboards.entries.checks",
    "leaderboards.demo": "leaderboards.web.demo",
    "leaderboards.downloads": "leaderboards.web.downloads",
    "leaderboards.entry": "leaderboards.entries.entry",
    "leaderboards.evaluation": "leaderboards.scores.evaluation",
    "leaderboards.gathering": "leaderboards.entries.gathering",
    "leaderboards.identity": "leaderboards.scores.journal",
    "leaderboards.journal": "leaderboards.scores.journal",
    "leaderboards.pages": "leaderboards.web.pages",
    "leaderboards.records": "leaderboards.entries.records",
    "leaderboards.rerun": "leaderboards.entries.rerun",
    "leaderboards.result_file": "leaderboards.scores.result_file",
    "leaderboards.scoring": "leaderboards.scores.scoring",
    "leaderboards.site": "leaderboards.web.site",
    "leaderboards.standings": "leaderboards.web.standings",
    "leaderboards.submission": "leaderboards.entries.submission",
    "leaderboards.summary": "leaderboards.scores.summary",
    "leaderboards.table": "leaderboards.scores.table",
    "leaderboards.verification": "leaderboards.entries.verification",
    "baselines.learning.networks.Direct": "baselines.learning.networks:NoControls",
    "baselines.learning.twins.Arena": "baselines.learning.twins:TwinEnv",
    "cli.commands.Split": "cli.app:Split",
    "core.compiled.Direct": "core.compiled:UncheckedCall",
    "core.compiled.prefetch": "core.numba_internals:prefetch",
    "drawing.plots.episode_figure": "wrappers.recording:episode_figure",
    "drawing.rendering.draw_step": "envs.core:draw_step",
    "driver.Stage": "driver:LoadedTask",
    "envs.threads.Crew": "envs.threads:BatchThreads",
    "families.p2p.scenario.TurbineFault": "physics.events:TimedFault",
    "families.p2p.world.FAULT": "physics.events:FAULT",
    "leaderboards.entries.verification.Finding": "leaderboards.entries.verification:TaskVerdict",
    "leaderboards.scores.evaluation.MAX_TIMEOUT_S": "driver:MAX_TIMEOUT_S",
    "leaderboards.scores.summary.OVERALL": "scenarios.suites:OVERALL",
    "reader.layout.Table": "reader.layout:FileTable",
    **{
        f"reader.stamps.{name}": f"reader.zones:{name}"
        for name in ("NEVER", "check_no_summer_time", "to_utc", "zone_name")
    },
}
_NOW = {f"mgenvs.{old}": f"mgenvs.{new}" for old, new in MOVED.items()}
_HOLDERS = {old.rpartition(".")[0] for old in _NOW}


def former_member(module: str, name: str) -> Any:
    """A module's `__getattr__`, for what it no longer holds under that name."""
    if (new := _NOW.get(f"{module}.{name}")) is None:
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    return pkgutil.resolve_name(new)


class _OldPath(importlib.abc.Loader):
    """Gives the very module that the new path does, so no code runs twice."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(_NOW[module.__name__])


class _WithFormerMembers(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(former_member, module.__name__)
        super().exec_module(module)


class Finder:
    """For the front of `sys.meta_path`."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if ":" not in _NOW.get(name, ":"):
            return ModuleSpec(name, _OldPath())
        if name not in _HOLDERS:
            return None
        for finder in sys.meta_path:
            if not isinstance(finder, Finder) and (spec := finder.find_spec(name, path, target)):
                if type(spec.loader) is SourceFileLoader:
                    spec.loader = _WithFormerMembers(name, spec.loader.path)
                return spec
        return None
