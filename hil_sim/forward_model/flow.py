"""Richards' equation in a vertical section."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgttrf, dgttrs
from scipy.sparse import dia_array
from scipy.sparse.linalg import LinearOperator, bicgstab, splu

from hil_sim.forward_model.scenario import Domain
from hil_sim.forward_model.soil import HydraulicState, Soils, centres_m
from survey_model.base import Floats
from survey_model.errors import InputError

_THETA_PER_STEP = 0.008
_ITERATIONS = 25
_SHORTEST_S = 1e-5


class _Balance(NamedTuple):
    hydraulic_state: HydraulicState
    residual: Floats
    """The θ that each cell holds beyond what flowed into it."""
    bands: Floats
    """Its derivatives by the head of the cell itself, then of those above, below, left and right."""
    inflow_m_s: Floats
    outflow_m_s: Floats


class Flow:
    """Solves ∂θ/∂t = ∇·K∇(h − z), with z downward, by finite volumes and implicit steps in mixed form (Celia 1990).

    Water that the surface can't take at zero pressure runs off. A seepage floor lets water out only when saturated; a
    freely draining one lets it out under gravity alone. Totals are in m², that is, m³ for each metre across.
    """

    def __init__(self, domain: Domain, soils: Soils) -> None:
        self._soils, self._seepage = soils, domain.floor == "seepage"
        columns, rows = domain.cells
        self._dx, self._dz = (domain.to_m - domain.from_m) / columns, domain.depth_m / rows
        self._pores = soils.theta_s - soils.theta_r
        hydrostatic_m = centres_m(domain)[1] - domain.depth_m - domain.water_table_m
        self.head_m: Floats = np.zeros(domain.cells) + (
            -domain.initial_suction_m if domain.initial_suction_m else hydrostatic_m
        )
        self.theta = soils.theta_r + self._pores * soils.hydraulic_state(self.head_m).saturation
        self._initial = self.theta
        self._next_s = 1.0
        self.infiltrated_m2 = self.drained_m2 = self.runoff_m2 = 0.0

    @property
    def mass_error(self) -> float:
        """The water that the solver made or lost, as a share of the water that moved."""
        change_m2 = (self.theta - self._initial) * self._dx * self._dz
        moved_m2 = max(self.infiltrated_m2, self.drained_m2, np.abs(change_m2).sum() / 2, 1e-9)
        return abs(change_m2.sum() - self.infiltrated_m2 + self.drained_m2) / moved_m2

    def step(self, flux_m_s: Floats, longest_s: float) -> float:
        """Take one step under this flux into each column, as long as accuracy allows, and return its length."""
        while self._next_s >= _SHORTEST_S:
            dt = min(self._next_s, longest_s)
            solved = self._solve(flux_m_s, dt)
            if solved is None:
                self._next_s = dt / 4
                continue
            head_m, balance = solved
            theta = self._soils.theta_r + self._pores * balance.hydraulic_state.saturation
            excess = np.abs(theta - self.theta).max() / _THETA_PER_STEP
            self._next_s = min(1.5 * self._next_s, dt / max(excess, 1e-9), 1e9)
            if excess > 2:
                continue
            self.head_m, self.theta = head_m, theta
            self.infiltrated_m2 += balance.inflow_m_s.sum() * self._dx * dt
            self.runoff_m2 += (flux_m_s - balance.inflow_m_s).sum() * self._dx * dt
            self.drained_m2 += balance.outflow_m_s.sum() * self._dx * dt
            return dt
        raise InputError("the flow doesn't converge; try thinner cells, a wetter start or a soil with a larger n")

    def _solve(self, flux_m_s: Floats, dt: float) -> tuple[Floats, _Balance] | None:
        """Newton's method, with a step halved while it makes things worse."""
        head_m, balance = self.head_m, self._balance(self.head_m, flux_m_s, dt)
        for _ in range(_ITERATIONS):
            misfit = np.abs(balance.residual)
            moved = np.abs(self._soils.theta_r + self._pores * balance.hydraulic_state.saturation - self.theta).sum()
            moved += (balance.inflow_m_s.sum() + balance.outflow_m_s.sum()) * dt / self._dz
            if misfit.max() < 1e-4 and misfit.sum() < 1e-4 * moved + 1e-13 * misfit.size:
                return head_m, balance
            change_m = _newton_change(balance)
            for share in (1, 0.5, 0.25, 0.06):
                tried_m = self._moved(head_m, share * change_m, balance.hydraulic_state)
                tried = self._balance(tried_m, flux_m_s, dt)
                if np.linalg.norm(tried.residual) < np.linalg.norm(misfit):
                    break
            if not np.isfinite(tried.residual).all():
                break
            head_m, balance = tried_m, tried
        return None

    def _moved(self, head_m: Floats, change_m: Floats, hydraulic_state: HydraulicState) -> Floats:
        """In dry soil a little water is a vast change of head, so there the change is applied to the saturation."""
        saturation = np.clip(
            hydraulic_state.saturation + hydraulic_state.capacity * change_m, hydraulic_state.saturation / 2, 0.99
        )
        return np.where(
            hydraulic_state.saturation < 0.9, self._soils.head_m(saturation), head_m + change_m.clip(-0.2, 0.2)
        )

    def _balance(self, head_m: Floats, flux_m_s: Floats, dt: float) -> _Balance:
        hydraulic_state = self._soils.hydraulic_state(head_m)
        k, slope = hydraulic_state.conductivity_m_s, hydraulic_state.conductivity_slope
        residual = self._soils.theta_r + self._pores * hydraulic_state.saturation - self.theta
        bands = np.zeros((5, *head_m.shape))
        bands[0] = self._pores * hydraulic_state.capacity + 1e-12
        own, above, below, left, right = bands
        faces = (
            (np.s_[:, :-1], np.s_[:, 1:], self._dz, 1, below, above),
            (np.s_[:-1, :], np.s_[1:, :], self._dx, 0, right, left),
        )
        for near, far, spacing, gravity, onward, backward in faces:
            drive = ((head_m[near] - head_m[far]) / spacing + gravity) * dt / spacing
            mean = (k[near] + k[far]) / 2
            conductance = mean * dt / spacing**2
            onward[near] = slope[far] / 2 * drive - conductance
            backward[far] = -slope[near] / 2 * drive - conductance
            own[near] -= backward[far]
            own[far] -= onward[near]
            passed = mean * drive
            residual[near] += passed
            residual[far] -= passed

        half, scale = self._dz / 2, dt / self._dz
        ks = self._soils.ks_m_s[:, 0]
        ponded = ks * (1 - head_m[:, 0] / half)
        inflow = np.minimum(flux_m_s, ponded)
        residual[:, 0] -= inflow * scale
        own[:, 0] += (ponded < flux_m_s) * ks / half * scale
        if self._seepage:
            conductance = self._soils.ks_m_s[:, -1] / half * (head_m[:, -1] > -half)
            outflow: Floats = conductance * (head_m[:, -1] + half)
            response: Floats = conductance
        else:
            outflow, response = k[:, -1], slope[:, -1]
        residual[:, -1] += outflow * scale
        own[:, -1] += response * scale
        return _Balance(hydraulic_state, residual, bands, inflow, outflow)


def _newton_change(balance: _Balance) -> Floats:
    """Solve by BiCGSTAB, preconditioned with each column's own tridiagonal system; where that stalls, directly."""
    shape = balance.residual.shape
    bands, wanted = balance.bands.reshape(5, -1), -balance.residual.ravel()
    offsets = (0, -1, 1, -shape[1], shape[1])
    size = (len(wanted), len(wanted))
    matrix = dia_array(([np.roll(band, offset) for band, offset in zip(bands, offsets, strict=True)], offsets), size)
    *factors, _ = dgttrf(bands[1, 1:], bands[0], bands[2, :-1])
    columns = LinearOperator(size, lambda vector: dgttrs(*factors, vector)[0], dtype=float)
    scale = np.abs(wanted).max()
    with np.errstate(all="ignore"):
        change, failed = bicgstab(matrix, wanted / scale, rtol=1e-3, maxiter=100, M=columns)
    return (splu(matrix.tocsc()).solve(wanted) if failed else change * scale).reshape(shape)
