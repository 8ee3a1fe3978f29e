"""The least shift of a stored orbit that takes up its residuals, to first order. Newton's method repeats it.

With A_n the Jacobian at z_n and r_n the residual, the shift d obeys d_{n+1} = A_n d_n + r_n and has the least
norm. One sweep of QR factorisations finds it, so its error grows with the problem's condition, and not with
the square of that. Lengths are in units of the region's widths.
"""

import numpy as np

from fmc_core.systems.probes.stretching import jacobians
from fmc_core.systems.protocol import System


class Shadowing:
    """Of several orbits of one length, by (orbit, row, coordinate), as walkers store them."""

    def __init__(self, system: System, orbits: np.ndarray) -> None:
        count, rows, size = orbits.shape
        self._widths = widths = system.region.widths
        self._first_widths = np.pad(system.box.widths, (0, size - system.box.dimension))
        self.states = np.array(list(map(system.orbit_of_states, orbits)))
        slopes = jacobians(system, self.states[:, :-1].reshape(-1, size)).reshape(count, rows - 1, size, size)
        slopes = slopes / widths[:, None] * widths
        if system.parametrisation:  # the first row moves in the box, so it stays an initial condition
            start_slopes = jacobians(system, orbits[:, 0], system.start_tangent)
            slopes[:, :1] = slopes[:, :1] @ (start_slopes / widths[:, None] * self._first_widths)[:, None]
        self.slopes = slopes
        # d_n = m_n + L_n w_n, where |w_n|² is what a choice of d_n adds to the squared norm up to row n.
        self._frames, self._backs = np.empty((2, rows, count, size, size))
        self._frames[0], stacked = np.eye(size), np.tile(np.eye(2 * size, size), (count, 1, 1))
        with np.errstate(all="ignore"):
            for n in range(rows - 1):
                stacked[:, size:] = slopes[:, n] @ self._frames[n]
                orthogonal = np.linalg.qr(stacked).Q
                self._backs[n], self._frames[n + 1] = orthogonal[:, :size], orthogonal[:, size:]

    def shift(self, residuals: np.ndarray) -> np.ndarray:
        """For residuals F(z_n) − z_{n+1}, by (orbit, n, coordinate). A first row's is in the box."""
        scaled, frames = (residuals / self._widths).swapaxes(0, 1)[..., None], self._frames
        shifts, pulls = np.zeros((2, len(frames), *scaled.shape[1:]))
        with np.errstate(all="ignore"):
            for n, residual in enumerate(scaled):
                carried = self.slopes[:, n] @ shifts[n] + residual
                pulls[n] = frames[n + 1].swapaxes(1, 2) @ carried
                shifts[n + 1] = carried - frames[n + 1] @ pulls[n]
            free = pulls[-1]
            for n in reversed(range(len(scaled))):
                free = self._backs[n] @ (free - pulls[n])
                shifts[n] += frames[n] @ free
        shifts = shifts[..., 0].swapaxes(0, 1)
        return np.concatenate([shifts[:, :1] * self._first_widths, shifts[:, 1:] * self._widths], axis=1)
