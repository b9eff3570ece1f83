"""Timing calls in turn, and printing the tables."""

import time
import tracemalloc

import numpy as np

ROUNDS = 9


def timed(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def race(calls, budget=2.5):
    """Seconds and peak megabytes for each call. They take turns, as a machine's pace drifts."""
    times = [[] for _ in calls]
    for turn in range(1, ROUNDS + 1):
        for call, own in zip(calls, times, strict=True):
            share = budget * turn / ROUNDS
            if not own or own[-1] < 1:
                call()  # untimed: after a pause, a short call waits for the system to find memory
            while sum(own) < share or len(own) < 3 * turn / ROUNDS:
                own.append(timed(call))
            time.sleep(0.15)  # lets its BLAS threads go idle
    return list(zip(map(np.median, times), map(peak_megabytes, calls), strict=True))


def in_turn(peer, calls):
    """For short calls: the peer's seconds, and each call's speed-up over it, turn by turn."""
    times = np.array([[(timed(peer), timed(call)) for call in calls] for _ in range(ROUNDS)])
    return np.median(times[..., 0]), np.median(times[..., 0] / times[..., 1], axis=0)


def measure(call, budget=2.0):
    """The same for one call."""
    time.sleep(0.15)
    times = []
    while len(times) < 3 or sum(times) < budget:
        times.append(timed(call))
    return np.median(times), peak_megabytes(call)


def take_turns(starts, y, dts, turn=100):
    """Microseconds for each step of each stream. They take turns, as a machine's pace drifts."""
    times = [[] for _ in starts]
    for _ in range(ROUNDS):
        streams = [start() for start in starts]
        for k in range(0, len(y), turn):
            for step, own in zip(streams, times, strict=True):
                marks = [time.perf_counter()]
                for y_k, dt in zip(y[k : k + turn], dts[k : k + turn], strict=True):
                    step(y_k, dt=dt)
                    marks.append(time.perf_counter())
                own.extend(np.diff(marks))
    return 1e6 * np.array(times)


def peak_megabytes(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def table(*header):
    print(f"\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
    return lambda *cells: print(f"| {' | '.join(cells)} |", flush=True)


def cell(seconds, megabytes):
    return f"{seconds * 1e3:,.0f} ms, {megabytes:,.0f} MB"
