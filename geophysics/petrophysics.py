"""Water content θ (m³/m³) from the radar's velocity, and back."""

from typing import Annotated, Any, Literal, Self, get_args

import numpy as np
from numpy.polynomial import Polynomial
from numpy.polynomial.polynomial import polyfit, polyval
from numpy.typing import ArrayLike
from pydantic import Field, ValidationError, model_validator

from survey_model.base import C_M_NS, Floats, Model
from survey_model.errors import InputError, explain

RelationName = Literal[
    "ferre", "topp", "topp-forward", "crim", "lichtenecker-rother", "hashin-shtrikman", "polynomial", "fit"
]
Pair = tuple[Annotated[float, Field(ge=1, le=100)], Annotated[float, Field(ge=0, le=1)]]

WATER = 80.0
"""Water's relative permittivity where its temperature isn't known."""


class Relation(Model):
    """How θ follows from permittivity. As text: a name, or `name:key=value,key=value`.

    `polynomial:a0,a1,…` and `fit:ε=θ,ε=θ,…` take their numbers in place. Every method takes numbers or arrays.
    """

    name: RelationName = "topp"
    porosity: float = Field(0.4, gt=0, lt=1)
    grain_permittivity: float = Field(4.4, gt=1, le=30)
    exponent: float = Field(0.5, ge=0.1, le=1, description="α of Lichtenecker–Rother")
    temperature_c: float | None = Field(None, ge=0, le=100, description="Of the soil's water, for the mixing models")
    cementation: float = Field(1.56, ge=1, le=4, description="m of Hashin–Shtrikman")
    saturation_exponent: float = Field(2.16, ge=1, le=5, description="n of Hashin–Shtrikman")
    coefficients: tuple[float, ...] = Field((), max_length=8, description="θ = a0 + a1·ε + a2·ε² + …")
    pairs: tuple[Pair, ...] = Field((), max_length=10_000, description="Measured (ε, θ), fitted as θ = a + b·√ε")

    @classmethod
    def parse(cls, text: str) -> Self:
        try:
            return cls.model_validate(text)
        except ValidationError as error:
            raise InputError(f"relation: {explain(error)}") from None

    def theta(self, velocity_m_ns: ArrayLike) -> Floats:
        return self.theta_from_permittivity(permittivity(velocity_m_ns))

    def velocity(self, theta: ArrayLike) -> Floats:
        return velocity(self.permittivity(theta))

    def slope(self, velocity_m_ns: ArrayLike) -> Floats:
        """Return dθ/dv in ns/m, which is negative. Where θ is held at zero, it is the slope of the driest soil."""
        speed = np.asarray(velocity_m_ns, dtype=np.float64)
        if self.name in _INVERTED:
            speed = np.minimum(speed, self.velocity(0.002))
        return (self.theta(speed * 1.001) - self.theta(speed * 0.999)) / (0.002 * speed)

    def below_range(self, velocity_m_ns: ArrayLike) -> Any:
        """Return True where the ground is faster than this relation's dry soil, so that θ is zero or negative."""
        return self.theta(velocity_m_ns) <= 0

    def at_temperature(self, temperature_c: float | None) -> Self:
        """Return the relation for water at this temperature. Only the mixing models depend on it."""
        if temperature_c is None or self.name not in _MIXING or not np.isfinite(temperature_c):
            return self
        return self.model_copy(update={"temperature_c": min(max(float(temperature_c), 0.0), 100.0)})

    @property
    def rmse(self) -> float | None:
        """The RMSE of θ at a fit's own pairs, or None for another relation."""
        if self.name != "fit":
            return None
        epsilon, theta = np.transpose(self.pairs)
        return float(np.sqrt(np.mean((self.theta_from_permittivity(epsilon) - theta) ** 2)))

    def theta_from_permittivity(self, epsilon: ArrayLike) -> Floats:
        epsilon = np.asarray(epsilon, dtype=np.float64)
        match self.name:
            case "ferre" | "fit":
                return polyval(np.sqrt(epsilon), self._line())
            case "topp":
                return topp(epsilon)
            case "polynomial":
                return polyval(epsilon, self.coefficients)
            case "crim" | "lichtenecker-rother":
                dry = self.permittivity(0.0) ** self.exponent
                return (epsilon**self.exponent - dry) / (self._water() ** self.exponent - 1)
        return np.interp(epsilon, self.permittivity(_THETAS), _THETAS)

    def permittivity(self, theta: ArrayLike) -> Floats:
        theta = np.asarray(theta, dtype=np.float64)
        match self.name:
            case "ferre" | "fit":
                intercept, slope = self._line()
                return ((theta - intercept) / slope) ** 2
            case "topp-forward":
                return topp_forward(theta)
            case "crim" | "lichtenecker-rother":
                return lichtenecker_rother(theta, self.porosity, self.grain_permittivity, self.exponent, self._water())
            case "hashin-shtrikman":
                shape = (self.cementation, self.saturation_exponent)
                return hashin_shtrikman(theta, self.porosity, self.grain_permittivity, *shape, self._water())
        # A site's polynomial may turn over beyond the range that it was fitted on.
        thetas = self.theta_from_permittivity(_EPSILONS)
        rising = thetas >= np.maximum.accumulate(thetas)
        return np.interp(theta, thetas[rising], _EPSILONS[rising])

    def _water(self) -> float:
        return WATER if self.temperature_c is None else float(water_permittivity(self.temperature_c))

    def _line(self) -> Floats:
        """θ = a + b·√ε: the coefficients of Ferré (1996), or a site's own."""
        if self.name == "ferre":
            return np.array([-0.1841, 0.1181])
        epsilon, theta = np.transpose(self.pairs)
        return polyfit(np.sqrt(epsilon), theta, 1)

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        name, _, rest = value.partition(":")
        name = name.strip().lower().replace("é", "e").replace("_", "-").replace("–", "-")
        if name not in get_args(RelationName):
            raise ValueError(f"there is no relation {name[:40]!r}; choose from {', '.join(get_args(RelationName))}")
        parts = [[side.strip() for side in part.split("=", 1)] for part in rest.split(",") if part.strip()]
        if name == "polynomial":
            return {"name": name, "coefficients": ["=".join(part) for part in parts]}
        if any(len(part) != 2 for part in parts):
            raise ValueError("write its numbers as in crim:porosity=0.38,grain_permittivity=4.5 or fit:4=0.05,16=0.29")
        return {"name": name, "pairs": parts} if name == "fit" else {p[0]: p[1] for p in parts} | {"name": name}

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.name == "crim" and self.exponent != 0.5:
            raise ValueError("CRIM's exponent is 0.5; for another, name lichtenecker-rother")
        if (self.coefficients and self.name != "polynomial") or (self.pairs and self.name != "fit"):
            raise ValueError("coefficients need the name polynomial, and pairs the name fit")
        if self.name == "polynomial" and (
            len(self.coefficients) < 2 or Polynomial(self.coefficients).deriv()(np.linspace(3, 20, 35)).min() <= 0
        ):
            raise ValueError("a polynomial needs coefficients a0,a1,… with which θ rises as ε goes from 3 to 20")
        if self.name == "fit" and (len({epsilon for epsilon, _ in self.pairs}) < 2 or self._line()[1] <= 0):
            raise ValueError("a fit needs two or more (permittivity, θ) pairs in which θ rises with permittivity")
        return self


def permittivity(velocity_m_ns: ArrayLike) -> Floats:
    """ε = (c/v)², for low loss."""
    return (C_M_NS / np.asarray(velocity_m_ns, dtype=np.float64)) ** 2


def velocity(epsilon: ArrayLike) -> Floats:
    """v = c/√ε, in m/ns."""
    return C_M_NS / np.sqrt(np.asarray(epsilon, dtype=np.float64))


def water_permittivity(temperature_c: ArrayLike) -> Floats:
    """ε = 78.54·[1 − 4.579e-3·d + 1.19e-5·d² − 2.8e-8·d³], with d = T − 25 °C (Weast 1986)."""
    return 78.54 * polyval(np.asarray(temperature_c, dtype=np.float64) - 25, (1, -4.579e-3, 1.19e-5, -2.8e-8))


def topp(epsilon: ArrayLike) -> Floats:
    """θ = −0.053 + 0.0292ε − 5.5e-4ε² + 4.3e-6ε³ (Topp 1980)."""
    return polyval(np.asarray(epsilon, dtype=np.float64), (-0.053, 0.0292, -5.5e-4, 4.3e-6))


def topp_forward(theta: ArrayLike) -> Floats:
    """ε = 3.03 + 9.3θ + 146θ² − 76.7θ³ (Topp 1980). It is a separate fit, and not the inverse of `topp`."""
    return polyval(np.asarray(theta, dtype=np.float64), (3.03, 9.3, 146.0, -76.7))


def lichtenecker_rother(theta: Floats, porosity: float, grain: float, exponent: float, water: float = WATER) -> Floats:
    """ε^α = (1 − φ)·ε_s^α + θ·ε_w^α + (φ − θ), which is CRIM for α = 0.5 (Strobach 2013, 3.13)."""
    return ((1 - porosity) * grain**exponent + theta * water**exponent + porosity - theta) ** (1 / exponent)


def hashin_shtrikman(theta: Floats, porosity: float, grain: float, m: float, n: float, water: float = WATER) -> Floats:
    """Return ε as weighted means of Hashin–Shtrikman bounds: air with water, then grains with pores.

    The weights are w = ε_w·sⁿ/HSU(0, ε_w, s) and W = (3 − φ)·φ^(m−1)/2, with s = θ/φ (Strobach 2013, 3.15 to 3.19).
    Past saturation the pores' ε goes on in proportion to s, so that an impossible θ shows as one.
    """
    fill = np.maximum(theta / porosity, 0)
    s = np.minimum(fill, 1)
    w = s ** (n - 1) * (3 - s) / 2  # HSU(0, ε_w, s) = 2·ε_w·s/(3 − s)
    pores = (w * _bound(water, 1, 1 - s) + (1 - w) * _bound(1, water, s)) * np.maximum(fill, 1)
    weight = (3 - porosity) * porosity ** (m - 1) / 2
    return weight * _bound(pores, grain, 1 - porosity) + (1 - weight) * _bound(grain, pores, porosity)


def _bound(host: Any, guest: Any, fraction: Any) -> Floats:
    """The bound for a fraction of `guest` in `host`, in a form that is finite if they are equal."""
    return host + 3 * host * fraction * (guest - host) / (3 * host + (1 - fraction) * (guest - host))


_MIXING = ("crim", "lichtenecker-rother", "hashin-shtrikman")
_INVERTED = ("topp-forward", "hashin-shtrikman")
_THETAS = np.linspace(0, 1, 4001)
_EPSILONS = np.linspace(1, 10, 4001) ** 2
