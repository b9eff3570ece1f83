"""Draws the picture of tracking.md: python docs/tracking.py [FILE]"""

import sys
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.interpolate import CubicSpline

import pkf

# A car drives round a loop in 150 s. Its fixes are 2 m off, and stop twice.
CORNERS = [[0, 0], [250, 20], [420, 140], [380, 330], [200, 300], [60, 380], [-90, 220], [0, 0]]
OUTAGES = range(42, 54), range(100, 112)
t = np.arange(150)
road = CubicSpline(np.linspace(0, 150, len(CORNERS)), CORNERS, bc_type="periodic")
fixes = road(t) + np.random.default_rng(0).normal(0, 2, (len(t), 2))
fixes[np.concatenate(OUTAGES)] = np.nan

model = pkf.constant_velocity(2, q=1, R=4, P0=4, mean0=[*road(0), *road(0, 1)], dt=1)
filters = {
    "Kalman: close, but it jumps": (pkf.KalmanFilter(model), "#0072B2"),
    "PKF: no jumps, but it drifts": (pkf.PerceptualKalmanFilter(model), "#D55E00"),
    "PKF, leash 30: close, and no jumps": (pkf.PerceptualKalmanFilter(model, leash=30), "#7B3294"),
}

fig = Figure(figsize=(11, 5.6), layout="constrained")
maps, strips = fig.subplots(2, 3, height_ratios=[3, 1], sharey="row", sharex="row")
for ax, strip, (title, (f, color)) in zip(maps, strips, filters.items(), strict=True):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the output has strayed")  # the middle panel's point
        x = f.filter(fixes, rng=0)
    distance = np.sqrt(np.mean(np.sum((x[:, :2] - road(t)) ** 2, axis=1)))
    ax.plot(*road(t).T, color="0.78", lw=6, label="true route")
    for outage in OUTAGES:
        (dark,) = ax.plot(*road(outage).T, color="0.35", lw=6)
        strip.axvspan(outage.start, outage.stop - 1, color="0.88", lw=0)
    dark.set_label("no fixes")
    ax.plot(*x[:, :2].T, ".-", color=color, lw=1, ms=3, label="output, each second")
    ax.plot(*road(0), "k>", label="start")
    ax.set(title=f"{title}\n{distance:.0f} m from the car (RMS)", aspect=1, xlabel="east, m")
    ax.set(xlim=(-220, 560), ylim=(-170, 520))

    increments = x[1:] - x[:-1] @ model.A.T
    jump = np.linalg.norm(np.linalg.solve(np.linalg.cholesky(model.Q), increments.T), axis=0)
    strip.semilogy(t[1:], np.maximum(jump, 0.3), color=color, lw=1.2)
    strip.axhline(4, color="k", ls=":", lw=1)
    strip.yaxis.set_major_formatter("{x:g}")
    strip.set(xlabel="time, s")
maps[0].set_ylabel("north, m")
maps[0].legend(frameon=False, loc="lower left", ncols=2, fontsize=9)
strips[0].set_ylabel("size of each move,\nin the model's noise")
strips[1].text(0, 5, "a real path stays below about 4", fontsize=9)
fig.savefig(sys.argv[1] if sys.argv[1:] else Path(__file__).with_suffix(".png"), dpi=100)
