"""Run on an otherwise idle machine."""

import argparse
import os
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from tempfile import TemporaryDirectory
from time import process_time
from typing import Any

import numpy as np
from threadpoolctl import threadpool_info

from benchmarks import maps, rival
from benchmarks.literal import literal_match
from benchmarks.timing import seconds, timed
from mrfcore import Cost, Scene, Search, Sequence, standard_sequence
from mrfcore._support.threads import N_THREADS, use_threads
from mrfcore._support.values import Array
from mrfcore.cost.gradient import SmoothCost
from mrfcore.cost.responses import cached_responses


def _rivals() -> tuple[Cost, Callable[[Sequence], Array]]:
    """The fast cost and the literal method, both compiled."""
    fast = Cost()
    scene = fast.scenes[0]
    literal = partial(
        literal_match, scene=scene, responses=cached_responses(scene), dictionary=fast.dictionary
    )
    for function in (fast, literal):
        function(standard_sequence(10))
    return fast, literal


def one_core() -> None:
    fast, literal = _rivals()
    print("\nOne evaluation of the standard sequence, in processor time on one thread")
    print("  pulses  literal s  fast ms  literal/fast")
    for n in (480, 1000, 3000):
        sequence = standard_sequence(n)
        with use_threads(1):
            before, (slow,), after = (
                seconds(partial(function, sequence), repeats, process_time)
                for function, repeats in ((fast, 100), (literal, 1), (fast, 100))
            )
        quick = np.median(before + after)
        print(f"  {n:6}  {slow:9.2f}  {1e3 * quick:7.2f}  {slow / quick:12.0f}")


def evaluation() -> None:
    (fast, literal), exact = _rivals(), Cost(method="exact")
    print("\nOne evaluation of the standard sequence, on all threads")
    print("  pulses  literal s  exact s  fast ms  literal/fast  fast/exact cost  same atoms")
    for n in (480, 1000, 3000):
        sequence = standard_sequence(n)
        quick = seconds(partial(fast, sequence), 200)
        slow, matched = timed(partial(literal, sequence))
        quick += seconds(partial(fast, sequence), 200)  # on both sides, in case the speed drifts
        middle, result = timed(partial(exact.evaluate, sequence))
        same = (matched == result.matched).all(axis=1).mean()
        print(
            f"  {n:6}  {slow:9.2f}  {middle:7.2f}  {1e3 * np.median(quick):7.2f}  "
            f"{slow / np.median(quick):12.0f}  "
            f"{fast(sequence) / result.cost:15.4f}  {same:10.1%}"
        )


def threads() -> None:
    scenes = [Scene(phase_direction=np.radians(15 * i)) for i in range(12)]
    sequence = standard_sequence(480)
    print(f"\nOn one thread and on {N_THREADS}, at 480 pulses, in ms")
    for cost in (Cost(), Cost(scenes, combine="worst")):
        for name, function in (("cost", cost), ("gradient", SmoothCost(cost))):
            times: dict[int, list[float]] = {1: [], N_THREADS: []}
            for n in [*times] * 3:
                with use_threads(n):
                    times[n] += seconds(partial(function, sequence), 40 // len(cost.scenes))
            one, every = (1e3 * np.median(times[n]) for n in (1, N_THREADS))
            print(f"  {name}, {len(cost.scenes)} scenes: {one:.1f} and {every:.1f}")


def design_loop() -> None:
    cost, sequence = Cost(), standard_sequence(480)
    smooth = SmoothCost(cost)
    smooth(sequence)
    bare = np.median(seconds(partial(cost, sequence), 100))
    print("\nThe design loop at 480 pulses, in ms for each evaluation")
    print(f"  the cost alone: {1e3 * bare:.1f}")
    both = np.median(seconds(partial(smooth, sequence), 30))
    print(f"  the smooth cost and its gradient: {1e3 * both:.1f}")
    (overhead,) = seconds(Search(cost, evaluations=1).run)
    times = {}
    for optimizer, n in (("anisa", 2000), ("gradient", 400)):
        (total,) = seconds(Search(cost, None, optimizer, n).run)
        times[optimizer] = (total - overhead) / n
        print(f"  {optimizer}, from a random start: {1e3 * times[optimizer]:.1f}")
    share = 400 * times["gradient"] / (20_000 * times["anisa"])
    print(f"  so 400 gradient evaluations take {share:.1%} of the time of 20,000 of ANISA")


def scaling() -> None:
    cost, standard = Cost(), standard_sequence(3000)
    print("\nLonger sequences: the standard repeated")
    for repeats in (1, 10):
        sequence = Sequence(np.tile(standard.flip_angle, repeats), np.tile(standard.tr, repeats))
        print(f"  {len(sequence)} pulses: {1e3 * min(seconds(partial(cost, sequence), 5)):.0f} ms")


def _peak_megabytes(arguments: list[str]) -> float:
    with subprocess.Popen([sys.executable, *arguments], stdout=subprocess.DEVNULL) as child:
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"python {' '.join(arguments)} failed")
    return usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def whole_commands() -> None:
    print("\nWhole commands, from a second start")
    design = "import mrfcore; mrfcore.Search(evaluations=200).run()"
    for name, arguments in {
        "evaluate standard:480": ["-m", "mrfcore", "evaluate", "standard:480"],
        "a design of 200 evaluations": ["-c", design],
    }.items():
        _peak_megabytes(arguments)
        time, megabytes = timed(partial(_peak_megabytes, arguments))
        print(f"  {name}: {time:.1f} s, peak memory {megabytes:.0f} MB")


def scanner_design() -> None:
    _, literal = _rivals()
    (baseline,) = seconds(partial(literal, standard_sequence(1000)))
    print(f"\nA scanner design of 5 s with no phantoms cached; the baseline takes {baseline:.2f} s")
    for flags in ("--reconstruction regularised", "--b1-map yes", "--b1-map no"):
        with TemporaryDirectory() as folder:
            design = f"-m mrfcore design --model scanner --duration-s 5 --quiet --out a.csv {flags}"
            command = [sys.executable, *design.split()]
            options: dict[str, Any] = {"cwd": folder, "env": os.environ | {"MRFCORE_CACHE": folder}}
            time, text = timed(partial(subprocess.check_output, command, text=True, **options))
        print(f"  {flags}: {time:.0f} s, or {time / baseline:.0f} baselines")
        print(f"    {text.splitlines()[0]}")


PARTS = {
    "commands": whole_commands,  # first: a child's peak memory starts from its parent's
    "evaluation": evaluation,
    "core": one_core,
    "threads": threads,
    "loop": design_loop,
    "scaling": scaling,
    "maps": maps.compare,
    "scanner": scanner_design,
    "blochsim": rival.compare,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS, action="append")
    kernels = {pool.get("architecture") for pool in threadpool_info()} - {None}
    chosen = parser.parse_args().only or PARTS
    print(f"{N_THREADS} threads, BLAS kernels: {', '.join(kernels)}")
    for part in chosen:
        PARTS[part]()
