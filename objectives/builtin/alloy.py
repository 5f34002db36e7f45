"""Two-stage ageing of an Al–Sc alloy, simulated by a Kampmann–Wagner precipitation model.

After Deane et al., Metals 12, 975 (2022), with the constants of Nguyen et al. (2016). All in SI.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bo_core.records import Point

DEFAULTS = {"temperature1": 275.0, "time1": 3.0, "temperature2": 325.0, "time2": 3.0}
STEP_SECONDS = 20.0

BOLTZMANN, AVOGADRO, ELECTRONVOLT = 1.380649e-23, 6.02214076e23, 1.602176634e-19
MATRIX_LATTICE, PARTICLE_LATTICE = 0.40496e-9, 0.4103e-9
MISFIT = PARTICLE_LATTICE / MATRIX_LATTICE - 1
MOLAR_VOLUME = AVOGADRO * PARTICLE_LATTICE**3 / 4
ATOMIC_VOLUME = MATRIX_LATTICE**3 / 4
SCANDIUM = 4.056e-4
STRAIN_ENERGY = 2.261e7
# The interface's energy rises linearly with a particle's radius, up to a plateau.
LEAST_INTERFACE, PLATEAU_INTERFACE, PLATEAU_RADIUS = 0.0774, 0.1843, 3.908e-9
INTERFACE_SLOPE = (PLATEAU_INTERFACE - LEAST_INTERFACE) / PLATEAU_RADIUS
LEAST_RADIUS = 0.3207e-9
SHEAR, PARTICLE_SHEAR, POISSON, TAYLOR, BURGERS = 25.4e9, 68e9, 0.345, 3.06, 0.286e-9
ANTIPHASE_ENERGY = 0.5


def interface_energy(radius: float | NDArray[np.float64]) -> NDArray[np.float64]:
    return np.minimum(LEAST_INTERFACE + INTERFACE_SLOPE * radius, PLATEAU_INTERFACE)


def nucleation(
    x: float, solubility: float, kt: float, diffusivity: float
) -> tuple[float, float, float]:
    """The critical radius, the steady rate and the incubation time, at a scandium fraction x."""
    entropy = math.log(x / solubility) / 4 + 3 * math.log((1 - x) / (1 - solubility)) / 4
    drive = STRAIN_ENERGY - AVOGADRO * kt / MOLAR_VOLUME * entropy
    radius = -2 * LEAST_INTERFACE / (drive + 2 * INTERFACE_SLOPE)
    if not 0 < radius < PLATEAU_RADIUS:
        radius = -2 * PLATEAU_INTERFACE / drive
    radius = max(radius, LEAST_RADIUS)
    gamma = float(interface_energy(radius))
    zeldovich = ATOMIC_VOLUME * drive**2 / (8 * math.pi * math.sqrt(gamma**3 * kt))
    attachment = 16 * math.pi * gamma**2 * x * diffusivity / (drive**2 * PARTICLE_LATTICE**4)
    incubation = 8 * kt * gamma * PARTICLE_LATTICE**4
    incubation /= (ATOMIC_VOLUME * drive) ** 2 * diffusivity * x
    barrier = math.exp(-4 * math.pi * gamma * radius**2 / (3 * kt))
    rate = (x - solubility) / ATOMIC_VOLUME * zeldovich * attachment * barrier
    return radius, rate if drive < 0 else 0.0, incubation


def age(stages: Sequence[tuple[float, float]]) -> tuple[float, float]:
    """The scandium left in the matrix and the mean particle radius, after (°C, hours) stages."""
    x, incubated = SCANDIUM, 1.0
    radii, densities = np.empty(0), np.empty(0)
    for celsius, hours in stages:
        kelvin, seconds = celsius + 273, 3600 * hours
        kt = BOLTZMANN * kelvin
        diffusivity = 0.7815 * 5.31e-4 * math.exp(-1.6765 * ELECTRONVOLT / kt)
        solubility = math.exp(2.670 - 8130 / kelvin)
        steps = max(math.ceil(seconds / STEP_SECONDS), 1)
        dt = seconds / steps
        for step in range(1, steps + 1):
            critical, rate, incubation = nucleation(x, solubility, kt, diffusivity)
            born = dt * rate * math.exp(-1 / (incubated + step * dt / incubation))
            curvature = 2 * interface_energy(radii) * MOLAR_VOLUME / (AVOGADRO * kt * radii)
            at_surface = solubility * np.exp(curvature)
            radii = radii + dt * diffusivity * (x - at_surface) / ((0.25 - at_surface) * radii)
            alive = radii >= LEAST_RADIUS
            radii, densities = radii[alive], densities[alive]
            if born >= 1:
                radii, densities = np.append(radii, critical), np.append(densities, born)
            cubes = float(densities @ (radii * radii * radii))
            x = SCANDIUM - (MATRIX_LATTICE / PARTICLE_LATTICE) ** 3 * math.pi / 3 * cubes
            if x <= 0:
                raise ValueError(f"The alloy model's time step is too long for {celsius:g} °C.")
        incubated += seconds / incubation
    return x, (cubes / densities.sum()) ** (1 / 3) if len(radii) else 0.0


def strength(x: float, radius: float) -> float:
    """The gain in yield strength, in Pa: the solid solution's plus the weakest obstacle's."""
    strain = (1 + POISSON) / (1 - POISSON) * MISFIT
    solution = TAYLOR * SHEAR * (3 * x / 8) ** (2 / 3) * strain ** (4 / 3) * 5 ** (1 / 3)
    fraction = 4 * (SCANDIUM - x)
    if fraction <= 0:
        return solution
    size = radius / BURGERS
    order = 0.44 * ANTIPHASE_ENERGY * math.sqrt(fraction) / BURGERS
    modulus = 0.0078 * (PARTICLE_SHEAR - SHEAR) ** 1.5 * math.sqrt(fraction / SHEAR) * size**0.275
    coherency = 2 * SHEAR * MISFIT**1.5 * math.sqrt(size * fraction)
    spacing = size * (math.sqrt(2 * math.pi / (3 * fraction)) - math.pi / 2)
    orowan = 0.4 * SHEAR * math.log(2 * size) / (math.pi * spacing * math.sqrt(1 - POISSON))
    return solution + TAYLOR * min(order, modulus + coherency, orowan)


def evaluate(params: Point) -> dict[str, float]:
    recipe = DEFAULTS | {name: float(value) for name, value in params.items()}
    stages = [(recipe[f"temperature{stage}"], recipe[f"time{stage}"]) for stage in (1, 2)]
    if not all(0 <= hours <= 1000 for _, hours in stages):
        raise ValueError("Each stage of ageing must last between 0 and 1,000 hours.")
    return {"strength": float(strength(*age(stages))) / 1e6}
