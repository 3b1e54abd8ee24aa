import os
import threading

import pytest

from variegate.core.compiled.workers import core_count, run_chunks


def run_on_two_threads_at_once():
    barrier = threading.Barrier(2, timeout=30)
    run_chunks(lambda start, stop: barrier.wait(), 2, 1, 2)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("total", [0, 1, 1000])
def test_each_chunk_runs_once_and_progress_rises_to_the_total(total, threads):
    done, reports = [], []

    def progress(stage, count, _):
        assert threading.current_thread() is threading.main_thread()
        reports.append(count)

    run_chunks(lambda *span: done.extend(range(*span)), total, 7, threads, "", progress)
    assert sorted(done) == list(range(total))
    assert reports == sorted(set(reports))
    assert reports[-1:] == ([total] if total else [])


def test_many_small_jobs_pile_up_no_threads():
    before = threading.active_count()
    for _ in range(5000):
        run_chunks(lambda start, stop: None, 2, 1, 2)
    assert threading.active_count() <= before + max(2, core_count())


def test_an_error_on_another_thread_reaches_the_caller():
    caller, barrier = threading.current_thread(), threading.Barrier(2, timeout=30)

    def work(start, stop):
        barrier.wait()
        if threading.current_thread() is not caller:
            raise KeyError(start)

    with pytest.raises(KeyError):
        run_chunks(work, 2, 1, 2)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_gets_threads_of_its_own():
    run_on_two_threads_at_once()
    if (child := os.fork()) == 0:
        code = 1
        try:
            run_on_two_threads_at_once()
            code = 0
        finally:
            os._exit(code)
    assert os.waitpid(child, 0)[1] == 0
