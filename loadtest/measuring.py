import statistics
import time
from itertools import pairwise
from pathlib import Path

import psutil


def interleaved(rounds, **measures):
    """The median of each measure. They take turns, so that the machine's moods hit all alike."""
    results = [{name: measure() for name, measure in measures.items()} for _ in range(rounds)]
    return {name: statistics.median(result[name] for result in results) for name in measures}


def paired(rounds, measure, baseline):
    """The median of their ratios, and of each. Every round of one lies between two of the other."""
    baselines, measures = [baseline()], []
    for _ in range(rounds):
        measures.append(measure())
        baselines.append(baseline())
    ratios = [each / statistics.mean(around) for each, around in zip(measures, pairwise(baselines), strict=True)]
    return tuple(map(statistics.median, (ratios, measures, baselines)))


def seconds(action, repeats=1):
    started = time.perf_counter()
    for _ in range(repeats):
        action()
    return (time.perf_counter() - started) / repeats


def megabytes(process):
    return psutil.Process(process.popen.pid).memory_info().rss / 1e6


def peak_megabytes(pid):
    """The most that a process has ever had resident, as Linux records it."""
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6
