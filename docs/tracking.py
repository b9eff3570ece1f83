"""The picture and the table of tracking.md.

python docs/tracking.py [PICTURE.png]                  draws a simulated car
python docs/tracking.py around-visnjan-with-car.gpx    prints the table for a real one
"""

import sys
from datetime import datetime
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from matplotlib.figure import Figure
from scipy.interpolate import CubicSpline
from scipy.linalg import expm

import pkf

EARTH = 6_371_000  # its radius, in metres


def read_gpx(path):
    """Whole seconds, and metres east and north, from the first fix."""
    points = ElementTree.parse(path).findall(".//{*}trkpt")
    times = np.array([datetime.fromisoformat(p.findtext("{*}time")).timestamp() for p in points])
    angles = np.radians([[float(p.get("lon")), float(p.get("lat"))] for p in points])
    metres = EARTH * (angles - angles[0]) * [np.cos(angles[0, 1]), 1]
    return np.round(times - times[0]).astype(int), metres


def spring(model, kalman, omega):
    """A critically damped spring to Kalman's position and velocity."""
    damp, path = np.kron(expm([[0, 1], [-(omega**2), -2 * omega]]), np.eye(2)), [kalman[0]]
    for aim in kalman[1:]:
        path.append(aim + damp @ (path[-1] - np.linalg.solve(model.A, aim)))
    return np.array(path)


def print_table(seconds, fixes):
    model = pkf.constant_velocity(2, q=3, R=4, P0=[4, 4, 9, 9], dt=1)
    y = np.full((seconds[-1] + 1, 2), np.nan)
    y[seconds] = fixes
    gaps, kalman = np.diff(seconds), pkf.KalmanFilter(model).filter(y)
    parked = np.repeat(np.linalg.norm(np.diff(fixes, axis=0), axis=1) < gaps / 2, gaps)

    def runs(f):
        return [f.filter(y, rng=seed) for seed in range(20)]

    rows = {
        "Kalman": [kalman],
        "`TrackingFilter`": [pkf.TrackingFilter(model).filter(y)],
        "a spring, tuned by hand to 0.6 rad/s": [spring(model, kalman, 0.6)],
        "`TrackingFilter`, temperature 1": runs(pkf.TrackingFilter(model, temperature=1)),
        "PKF, leash 30": runs(pkf.PerceptualKalmanFilter(model, leash=30)),
    }
    print("| filter | RMS distance from the fixes | peak acceleration | travelled while parked |")
    print("|---|---|---|---|")
    for name, paths in rows.items():
        x = np.array(paths)[..., :2]
        distance = np.sqrt(np.square(x[:, seconds] - fixes).sum(axis=2).mean(axis=1)).mean()
        peak = np.linalg.norm(np.diff(x, 2, axis=1), axis=2).max(axis=1).mean()
        travelled = np.linalg.norm(np.diff(x, axis=1), axis=2)[:, parked].sum(axis=1).mean()
        print(f"| {name} | {distance:.1f} m | {peak:.1f} m/s² | {travelled:.0f} m |")


def draw(file):
    # A car drives round a loop in 150 s. Its fixes are 2 m off, and stop twice.
    corners = [[0, 0], [250, 20], [420, 140], [380, 330], [200, 300], [60, 380], [-90, 220], [0, 0]]
    outages = range(42, 54), range(100, 112)
    t = np.arange(150)
    road = CubicSpline(np.linspace(0, 150, len(corners)), corners, bc_type="periodic")
    fixes = road(t) + np.random.default_rng(0).normal(0, 2, (len(t), 2))
    fixes[np.concatenate(outages)] = np.nan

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
        for outage in outages:
            (dark,) = ax.plot(*road(outage).T, color="0.5", lw=6)
            strip.axvspan(outage.start, outage.stop - 1, color="0.88", lw=0)
        dark.set_label("no fixes")
        ax.plot(*path.T, ".-", color=color, lw=1, ms=3, label="output, each second")
        ax.plot(*road(0), "k>", label="start")
        ax.set(title=f"{title}\n{distance:.0f} m from the car (RMS)", aspect=1, xlabel="east, m")

        acceleration = np.linalg.norm(np.diff(path, 2, axis=0), axis=1)
        strip.plot(t[1:-1], acceleration, color=color, lw=1.2)
        strip.text(
            0.98, 0.85, f"peak {acceleration.max():.0f}", ha="right", transform=strip.transAxes
        )
        strip.set(xlabel="time, s (grey: no fixes)")
    maps[0].set_ylabel("north, m")
    maps[0].legend(frameon=False, loc="center", fontsize=9)
    strips[0].set_ylabel("acceleration, m/s²")
    fig.savefig(file, dpi=100)


if __name__ == "__main__":
    file = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_suffix(".png")
    if file.suffix.lower() == ".gpx":
        print_table(*read_gpx(file))
    else:
        draw(file)
