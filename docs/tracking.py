"""Draws the picture of tracking.md: python docs/tracking.py [FILE]"""

import sys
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
    "Kalman: it jumps when fixes return": (pkf.KalmanFilter(model), "#0072B2"),
    "TrackingFilter: it steers back": (pkf.TrackingFilter(model), "#7B3294"),
    "Temperature 1: the model's motion": (pkf.TrackingFilter(model, None, 1), "#D55E00"),
}

fig = Figure(figsize=(11, 5.8), layout="constrained")
maps, strips = fig.subplots(2, 3, height_ratios=[3, 1.2], sharey="row", sharex="row")
for ax, strip, (title, (f, color)) in zip(maps, strips, filters.items(), strict=True):
    path = f.filter(fixes, rng=0)[:, :2]
    distance = np.sqrt(np.mean(np.sum((path - road(t)) ** 2, axis=1)))
    ax.plot(*road(t).T, color="0.82", lw=6, label="true route")
    for outage in OUTAGES:
        (dark,) = ax.plot(*road(outage).T, color="0.5", lw=6)
        strip.axvspan(outage.start, outage.stop - 1, color="0.88", lw=0)
    dark.set_label("no fixes")
    ax.plot(*path.T, ".-", color=color, lw=1, ms=3, label="output, each second")
    ax.plot(*road(0), "k>", label="start")
    ax.set(title=f"{title}\n{distance:.0f} m from the car (RMS)", aspect=1, xlabel="east, m")

    acceleration = np.linalg.norm(np.diff(path, 2, axis=0), axis=1)
    strip.plot(t[1:-1], acceleration, color=color, lw=1.2)
    strip.text(0.98, 0.85, f"peak {acceleration.max():.0f}", ha="right", transform=strip.transAxes)
    strip.set(xlabel="time, s (grey: no fixes)")
maps[0].set_ylabel("north, m")
maps[0].legend(frameon=False, loc="center", fontsize=9)
strips[0].set_ylabel("acceleration, m/s²")
fig.savefig(sys.argv[1] if sys.argv[1:] else Path(__file__).with_suffix(".png"), dpi=100)
