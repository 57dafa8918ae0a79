"""On a cluster of threads within this process, on loopback."""

import threading

import pytest

from fishidx import RunError, __version__
from fishidx.base import cluster, messages, parallel

distributed = pytest.importorskip("distributed")


@pytest.fixture
def local():
    options = {
        "processes": False,
        "n_workers": 1,
        "dashboard_address": "127.0.0.1:0",
        "silence_logs": 50,
    }
    with (
        distributed.LocalCluster(
            host="127.0.0.1", protocol="tcp://", scheduler_port=0, **options
        ) as result,
        distributed.Client(result, set_as_default=False) as client,
    ):
        yield result, cluster.Cluster(client, "here")


def test_a_worker_of_another_version_is_refused(local, monkeypatch):
    monkeypatch.setattr("fishidx.__version__", "0.9.0")
    with pytest.raises(RunError, match=rf"fishidx 0\.9\.0, and this is fishidx {__version__}"):
        list(local[1].map(abs, iter([-1])))


def test_the_wait_for_lost_workers_ends(local, monkeypatch):
    monkeypatch.setattr(cluster, "_WORKER_SECONDS", 0.2)
    monkeypatch.setattr(cluster, "_LOOK_SECONDS", 0.1)
    answers = local[1].map(abs, iter(range(-1000, 0)))
    assert next(answers) == 1000
    local[0].scale(0)
    with messages.recorded() as said, pytest.raises(RunError, match="No worker joined"):
        list(answers)
    assert "All workers have left" in said[0].text


def test_blas_keeps_one_thread_until_its_last_user_is_done():
    first, second = parallel.one_thread(), parallel.one_thread()
    with parallel._thread_pools().limit(limits=2, user_api="blas"):
        first.__enter__()
        (other := threading.Thread(target=second.__enter__)).start()
        other.join()
        first.__exit__(None, None, None)
        threads = {
            each["num_threads"] for each in parallel._thread_pools().select(user_api="blas").info()
        }
        second.__exit__(None, None, None)
    assert threads == {1}
