"""Tasks give the same answers in one process, in several, and on a Dask cluster."""

import os
import pickle

import joblib
import numpy as np
import pandas as pd
import pytest

import ordmodels as om
from ordmodels.core.numerics.parallel import parallel_map, root_seed, task_rng, workers
from ordmodels.core.results import fitted
from ordmodels.errors import FitError, InputError

QUIET = {"progress": False, "label": "Test"}


def draw(shared, task):
    return shared["scale"] * task_rng(5, task).random()


def fail_at_three(shared, task):
    if task == 3:
        raise FitError("No third.")


class Counted:
    """Data that add a line to a file whenever a process receives them."""

    def __init__(self, log):
        self.log, self.values = log, np.arange(50_000.0)

    def __setstate__(self, state):
        vars(self).update(state)
        with open(self.log, "a") as log:
            print(os.getpid(), file=log)


def look_up(shared, task):
    return os.getpid(), shared.values[task]


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(600, 2)), columns=["a", "b"])
    for name in ("y", "y2"):
        latent = 2.0 * (data["a"] > 0) + data["b"] + rng.logistic(size=600)
        data[name] = np.digitize(latent, [0, 2])
    return data


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    distributed = pytest.importorskip("distributed")
    import dask

    # With no dashboard the scheduler still serves a status page: that too stays on loopback.
    with (
        dask.config.set(temporary_directory=str(tmp_path_factory.mktemp("dask"))),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def on_cluster(client, function):
    """The function's result under joblib's Dask backend, having checked that workers did work."""

    def executed():
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    before = executed()
    with joblib.parallel_config(backend="dask"):
        result = function()
    assert executed() > before
    return result


def test_a_tasks_stream_depends_on_the_seed_and_its_key_alone():
    assert task_rng(1, 2, 3).random() == task_rng(1, 2, 3).random()
    assert len({task_rng(*key).random() for key in [(1, 2), (1, 3), (2, 2), (1, 2, 0)]}) == 4
    assert root_seed(7) == root_seed(np.random.default_rng(7)) != root_seed(8)
    assert root_seed(np.random.RandomState(1)) == root_seed(np.random.RandomState(1))
    assert root_seed(None) != root_seed(None)


@pytest.mark.parametrize(
    "options", [{"n_jobs": 0}, {"n_jobs": 1.5}, {"n_jobs": True}, {"progress": "yes"}]
)
def test_bad_options_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        parallel_map(draw, {"scale": 1}, [1], **{"n_jobs": None, **QUIET, **options})


def test_a_bad_seed_is_refused():
    with pytest.raises(InputError, match="random_state"):
        root_seed("seven")


def test_progress_shows_only_when_asked_for_in_a_log(capsys):
    for progress, shown in ((None, False), (False, False), (True, True)):
        parallel_map(draw, {"scale": 1}, range(3), n_jobs=1, progress=progress, label="Folds")
        assert ("Folds" in capsys.readouterr().err) == shown


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_several_jobs_give_the_serial_results_in_order(backend):
    serial = parallel_map(draw, {"scale": 2}, range(20), n_jobs=None, **QUIET)
    with joblib.parallel_config(backend=backend):
        assert parallel_map(draw, {"scale": 2}, range(20), n_jobs=2, **QUIET) == serial
        with pytest.raises(FitError, match="No third"):
            parallel_map(fail_at_three, None, range(6), n_jobs=2, **QUIET)


@pytest.mark.thorough
def test_each_dask_worker_gets_the_data_once_for_all_rounds(client, tmp_path):
    log, found = tmp_path / "received", []
    with joblib.parallel_config(backend="dask"), workers(Counted(log), None) as pool:
        assert pool.count == 2
        for _ in range(3):
            found += pool.map(look_up, range(40))
            client.amm.run_once()  # Dask's memory manager drops idle copies of scattered data
    processes = set(client.run(os.getpid).values())
    assert [value for _, value in found] == [*range(40)] * 3
    assert {process for process, _ in found} == processes
    received = [int(line) for line in log.read_text().split()]
    assert sorted(received) == sorted(processes)
    left = client.run(lambda dask_worker: [n for n in dask_worker.plugins if "ordmodels" in n])
    assert not any(left.values())


def processes_of_a_nested_map(shared, task):
    return {os.getpid(), *parallel_map(process_id, None, range(8), n_jobs=None, **QUIET)}


def process_id(shared, task):
    return os.getpid()


def test_work_inside_a_task_stays_on_its_worker(client):
    with joblib.parallel_config(backend="dask"):
        found = parallel_map(processes_of_a_nested_map, None, range(2), n_jobs=None, **QUIET)
    assert [len(processes) for processes in found] == [1, 1]


def test_an_error_on_the_cluster_arrives_as_itself_and_the_cluster_goes_on(client):
    with joblib.parallel_config(backend="dask"):
        with pytest.raises(FitError, match="No third"):
            parallel_map(fail_at_three, None, range(6), n_jobs=None, **QUIET)
        found = parallel_map(draw, {"scale": 2}, range(6), n_jobs=None, **QUIET)
    assert found == [draw({"scale": 2}, task) for task in range(6)]


def test_one_job_stays_in_this_process_even_with_a_cluster(client, tmp_path):
    with joblib.parallel_config(backend="dask"):
        found = parallel_map(look_up, Counted(tmp_path / "log"), range(3), n_jobs=1, **QUIET)
    assert {process for process, _ in found} == {os.getpid()}


def test_a_cluster_draws_the_same_resamples(client, rows):
    def doubled(x):
        return 2 * x

    fit = om.clm("y ~ doubled(a) + b", rows)
    serial = om.bootstrap(fit, 30, random_state=1)
    remote = on_cluster(client, lambda: om.bootstrap(fit, 30, random_state=1))
    pd.testing.assert_frame_equal(remote.draws, serial.draws, rtol=1e-10)


def holds_names(fit, task):
    return b"confidential" in pickle.dumps(fit)


def test_columns_that_the_model_does_not_use_are_not_sent(client, rows):
    fit = om.clm("y ~ a", rows.assign(name="a confidential name"))
    assert fitted(fit).sample.lookup("name", "groups")[0] == "a confidential name"
    found = on_cluster(client, lambda: parallel_map(holds_names, fit, [0], n_jobs=None, **QUIET))
    assert found == [False]


def test_a_cluster_grows_the_same_location_scale_tree(client, rows):
    def grow():
        return om.locscale_tree("y ~ a + b", rows, permutations=150, max_splits=2, random_state=1)

    serial, remote = grow(), on_cluster(client, grow)
    assert len(serial.splits) >= 2
    pd.testing.assert_frame_equal(remote.splits, serial.splits)


def test_a_cluster_grows_the_same_multivariate_tree(client, rows):
    def grow():
        return om.mvord_tree("y + y2 ~ a + b", rows, folds=3, repeats=2, rule="min", random_state=1)

    serial, remote = grow(), on_cluster(client, grow)
    assert serial.n_leaves > 1
    pd.testing.assert_frame_equal(remote.splits, serial.splits)
    pd.testing.assert_frame_equal(remote.pruning_table, serial.pruning_table)


def test_a_cluster_fits_the_same_torque(client, rows):
    def fit():
        return om.torque("y ~ a + b", rows, jitters=2, bootstrap=3, random_state=1)

    serial, remote = fit(), on_cluster(client, fit)
    pd.testing.assert_series_equal(remote.bse, serial.bse)
