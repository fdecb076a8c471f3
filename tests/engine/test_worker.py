import threading
import warnings

from threadpoolctl import threadpool_info, threadpool_limits

from retail_spark.engine import worker


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def overlap(context, look):
    """Another thread enters first and leaves first. Returns what `look` sees after it has left."""
    entered = threading.Event()
    may_leave = threading.Event()

    def other():
        with context():
            entered.set()
            may_leave.wait(60)

    thread = threading.Thread(target=other)
    thread.start()
    entered.wait(60)
    warnings.warn("beside", stacklevel=1)
    with context():
        may_leave.set()
        thread.join()
        return look()


def test_the_blas_limit_lasts_until_the_last_thread_leaves(recwarn):
    with threadpool_limits(2, user_api="blas"):
        before = blas_threads()
        assert overlap(worker.one_thread, blas_threads) == {1}
        assert blas_threads() == before


def test_only_the_threads_that_ask_lose_their_warnings(recwarn):
    overlap(worker.no_warnings, lambda: warnings.warn("within", stacklevel=1))
    warnings.warn("after", stacklevel=1)
    assert [str(each.message) for each in recwarn] == ["beside", "after"]
