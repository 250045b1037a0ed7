"""The reference solution of the paper's Example 5, on its 201 x 101 grid, by Fourier ETDRK4.

usage: python -m benchmarks.burgers_reference FILE.csv

The initial sine is odd about both ends, so the periodic solution is the one with zero boundary values.
"""

import sys
from pathlib import Path

import numpy as np

VISCOSITY = 0.01 / np.pi
X, T = np.linspace(0, 1, 201), np.linspace(0, 1, 101)


def etdrk4(modes=2000, step=1e-4):
    """u at (X, T), by the scheme of Cox and Matthews. `modes` is a multiple of 200, so X is part of the grid."""
    wavenumbers = 2 * np.pi * np.arange(modes // 2 + 1)
    z = -VISCOSITY * wavenumbers**2 * step
    # The weights cancel badly for small z, so each is a mean over a circle around z (Kassam and Trefethen).
    circle = z[:, None] + np.exp(1j * np.pi * (np.arange(32) + 0.5) / 32)
    growth = np.exp(circle)
    half, first, middle, last = (
        step * weight.mean(axis=1).real
        for weight in (
            (np.exp(circle / 2) - 1) / circle,
            (-4 - circle + growth * (4 - 3 * circle + circle**2)) / circle**3,
            (2 + circle + growth * (circle - 2)) / circle**3,
            (-4 - 3 * circle - circle**2 + growth * (4 - circle)) / circle**3,
        )
    )

    def advection(spectrum):
        return -0.5j * wavenumbers * np.fft.rfft(np.fft.irfft(spectrum) ** 2)

    spectra, decay = [np.fft.rfft(np.sin(2 * np.pi * np.arange(modes) / modes))], np.exp(z / 2)
    for interval in np.diff(T):
        v = spectra[-1]
        for _ in range(round(interval / step)):
            at_v = advection(v)
            at_a = advection(a := decay * v + half * at_v)
            at_b = advection(decay * v + half * at_a)
            at_c = advection(decay * a + half * (2 * at_b - at_v))
            v = decay**2 * v + first * at_v + 2 * middle * (at_a + at_b) + last * at_c
        spectra.append(v)
    return np.fft.irfft(spectra)[:, np.arange(len(X)) * (modes // 200) % modes].T


def cole_hopf(x, t):
    """u at positions x and one time t > 0, from the Cole-Hopf integral."""
    shift = np.linspace(-1, 1, 8001) * (t + 12 * np.sqrt(VISCOSITY * t))
    source = np.asarray(x)[:, None] - shift
    exponent = np.cos(2 * np.pi * source) / (4 * np.pi * VISCOSITY) - shift**2 / (4 * VISCOSITY * t)
    kernel = np.exp(exponent - exponent.max(axis=1, keepdims=True))
    return (np.sin(2 * np.pi * source) * kernel).sum(axis=1) / kernel.sum(axis=1)


if __name__ == "__main__":
    path = Path(sys.argv[1])
    path.parent.mkdir(parents=True, exist_ok=True)
    columns = [column.ravel() for column in (*np.meshgrid(X, T, indexing="ij"), etdrk4())]
    np.savetxt(path, np.column_stack(columns), "%.17g", ",", header="x,t,u", comments="")
