"""The task families. Each is a folder here, with one line in `_PLANTS`."""

import pkgutil
from typing import TYPE_CHECKING, cast

from mgenvs.errors import unknown_name

if TYPE_CHECKING:
    from mgenvs.families.common.plant import Plant

# By name, so that listing the tasks imports no compiler.
_PLANTS = {
    "tieline": "mgenvs.families.tieline.plant:TielinePlant",
    "p2p": "mgenvs.families.p2p.plant:P2PPlant",
    "islanding": "mgenvs.families.islanding.plant:IslandingPlant",
    "community": "mgenvs.families.community.plant:CommunityPlant",
}
FAMILIES = tuple(_PLANTS)


def plant_type(family: object) -> "type[Plant]":
    if not isinstance(family, str) or family not in _PLANTS:
        raise unknown_name("family", family, FAMILIES)
    return cast("type[Plant]", pkgutil.resolve_name(_PLANTS[family]))
