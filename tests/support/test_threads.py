"""All cores, with the same result on any number of them."""

import multiprocessing
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from mrfcore import Cost, Scene, standard_sequence
from mrfcore._support.threads import Once, one_thread, parallel_map, use_threads
from mrfcore.cost.gradient import SmoothCost
from mrfcore.fast import matcher


def meet(n=3):
    """The threads that run `n` items which can only end together."""
    barrier = threading.Barrier(n, timeout=30)
    with use_threads(n):
        return set(parallel_map(lambda _: (barrier.wait(), threading.get_ident())[1], range(n)))


def test_items_run_at_once_and_come_back_in_order():
    assert len(meet()) == 3
    with use_threads(4):
        assert parallel_map(lambda i: time.sleep(0.01 * (4 - i)) or i, range(4)) == [0, 1, 2, 3]
        assert parallel_map(lambda n: sum(parallel_map(abs, range(n))), range(5)) == [0, 0, 1, 3, 6]
        assert parallel_map(abs, []) == []


def test_one_thread_is_the_callers_own():
    with use_threads(1):
        used = parallel_map(lambda _: time.sleep(0.01) or threading.get_ident(), range(4))
    assert set(used) == {threading.get_ident()}
    with pytest.raises(ValueError, match="number of threads"), use_threads(0):
        pass


def test_an_error_reaches_the_caller_and_the_pool_lives_on():
    with use_threads(3), pytest.raises(ZeroDivisionError):
        parallel_map(lambda i: 1 / i, [3, 2, 1, 0, 1, 2])
    assert len(meet()) == 3


def test_a_shared_value_is_computed_once():
    calls = []
    once = Once(lambda: time.sleep(0.02) or calls.append(1) or 7)
    with use_threads(3):
        assert parallel_map(lambda _: once(), range(3)) == [7, 7, 7] and calls == [1]


def counts():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_blas_stays_on_one_thread_until_the_last_block_ends():
    first, second = one_thread(), one_thread()
    with threadpool_limits(2, "blas"):
        before = counts()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert counts() <= {1}
        second.__exit__(None, None, None)
        assert counts() == before


def test_any_thread_may_start_or_end_a_block():
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as other:
        before = counts()
        assert other.submit(one_thread()(counts)).result() <= {1}
        assert counts() == before
        first, second = one_thread(), one_thread()
        first.__enter__()
        other.submit(second.__enter__).result()
        first.__exit__(None, None, None)
        other.submit(second.__exit__, None, None, None).result()
        assert counts() == before
        with threadpool_limits(1, "blas"):  # the user's own limits still take effect
            assert counts() <= {1}


def everything(cost, sequence):
    value, gradient = SmoothCost(cost)(sequence)
    maps = [evaluation.matched.ravel() for evaluation in cost.evaluations(sequence)]
    return np.concatenate([[cost(sequence), value], gradient.ravel(), *maps]).tobytes()


@pytest.mark.parametrize("n_scenes", [1, 12])
def test_cost_and_gradient_are_the_same_on_any_threads(small, n_scenes, monkeypatch):
    monkeypatch.setattr(matcher, "CHUNK", 4)  # so that even this phantom has many chunks
    scenes = [
        Scene(matrix=48, trajectory=small.trajectory, phase_direction=i / 4)
        for i in range(n_scenes)
    ]
    cost, sequence = Cost(scenes, combine="worst"), standard_sequence(601)

    def on(n):
        with use_threads(n):
            return everything(cost, sequence)

    alone = on(1)
    assert on(2) == alone and on(5) == alone
    with ThreadPoolExecutor(3) as callers:
        assert set(callers.map(on, [1, 2, 3])) == {alone}


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_forked_child_gets_threads_of_its_own(small):
    cost, sequence = Cost(small), standard_sequence(100)
    meet()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert len(pool.apply_async(meet).get(60)) == 3
        assert pool.apply_async(cost, [sequence]).get(120) == cost(sequence)
