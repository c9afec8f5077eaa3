"""A liquid's density and viscosity, in the units that engineers use."""

from __future__ import annotations

import re

from batchline.data_contracts.definitions.names import header_key
from batchline.data_contracts.findings import InputError

WATER = 999.016  # kg/m3 at 60 °F, which gravities refer to
_DENSITIES = {"kgm3": 1.0, "tm3": 1e3, "gcm3": 1e3, "kgl": 1e3, "lbft3": 16.018463, "sg": WATER}
_DYNAMIC = {"cp": 1e-3, "mpas": 1e-3, "pas": 1.0}
_KINEMATIC = {"cst": 1e-6, "mm2s": 1e-6, "m2s": 1.0}
DENSITY_RANGE = (300.0, 1500.0)  # kg/m3
VISCOSITY_RANGE = (5e-5, 10.0)  # Pa s


def _split(text: str, usual_unit: str) -> tuple[float, str]:
    found = re.fullmatch(r"\s*(\d+\.?\d*(?:[eE][-+]?\d+)?|\.\d+)\s*([^\d,.].*)?", text)
    return (float(found[1]), header_key(found[2] or usual_unit)) if found else (0.0, "")


def density_of(text: str) -> float:
    """Return kg/m3, which is also what a bare number is in."""
    value, unit = _split(text, "kg/m3")
    density = value * _DENSITIES.get(unit, 0.0)
    if unit == "api":
        density = WATER * 141.5 / (131.5 + value)
    if not DENSITY_RANGE[0] <= density <= DENSITY_RANGE[1]:
        remedy = 'Write it like "840 kg/m3", "0.84 SG", "52 lb/ft3" or "37 API".'
        raise InputError.about("--density", f"{text!r} is not the density of a fuel.", remedy)
    return density


def viscosity_of(text: str, density: float) -> float:
    """Return Pa s. A bare number is in cSt."""
    value, unit = _split(text, "cSt")
    viscosity = value * (_DYNAMIC.get(unit) or _KINEMATIC.get(unit, 0.0) * density)
    if not VISCOSITY_RANGE[0] <= viscosity <= VISCOSITY_RANGE[1]:
        remedy = 'Write it like "4 cSt", "4 mm2/s" or "3.4 cP".'
        raise InputError.about("--viscosity", f"{text!r} is not the viscosity of a fuel.", remedy)
    return viscosity
