import re
import shlex
import shutil

import cma.restricted_gaussian_sampler
import cmaes
import numpy as np
import pytest
from own_runs_support import ellipsoid, only_run, pycma, runs_in, whitened_rms

from support import ROOT
from surrobench import Recorder, UserError
from surrobench.dataset.update import updating_dataset

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(geno.*-pheno|scaling_of_variables|function values)"
)


def loop(es, tell, generations, objective=ellipsoid):
    asked = []
    for _ in range(generations):
        if isinstance(es, cma.CMAEvolutionStrategy):
            points = es.ask()
            tell(points, [objective(x) for x in points])
        else:
            points = [es.ask() for _ in range(es.population_size)]
            tell([(x, objective(x)) for x in points])
        asked += points
    return np.array(asked)


OPTIMIZERS = {
    "plain": lambda: pycma(4),
    "bounds": lambda: pycma(4, bounds=[0.5, 3]),
    "penalty": lambda: pycma(4, bounds=[-1, 5], BoundaryHandler=cma.BoundPenalty),
    "stds": lambda: pycma(4, CMA_stds=[1e-3, 1, 10, 100]),
    "scaling": lambda: pycma(4, scaling_of_variables=[1e-3, 1, 10, 100], typical_x=[1] * 4),
    "fixed": lambda: pycma(4, fixed_variables={1: 0.5}, bounds=[-3, 3]),
    "transformed": lambda: pycma(4, transformation=[np.sinh, np.arcsinh]),
    "alleviated": lambda: pycma(4, conditioncov_alleviate=[5, 20]),
    "alleviated in bounds": lambda: pycma(4, conditioncov_alleviate=[5, 20], bounds=[-1, 3]),
    "diagonal at first": lambda: pycma(4, CMA_diagonal=20),
    "cmaes": lambda: cmaes.CMA(np.full(4, 2.0), 1.0, seed=1),
    "cmaes in bounds": lambda: cmaes.CMA(np.ones(4), 1.0, np.tile([-3.0, 3], (4, 1)), seed=1),
    "separable": lambda: cmaes.SepCMA(np.full(4, 2.0), 1.0, seed=1),
}


@pytest.mark.parametrize("name", OPTIMIZERS)
def test_the_state_describes_the_points_and_the_run_is_unchanged(tmp_path, name):
    # After its diagonal phase, pycma draws from NumPy's global generator.
    np.random.seed(1)
    es = OPTIMIZERS[name]()
    alone = loop(es, es.tell, 60)
    np.random.seed(1)
    es = OPTIMIZERS[name]()
    with Recorder(es, tmp_path) as recorder:
        assert np.array_equal(loop(es, recorder.tell, 60), alone)
    run = only_run(tmp_path)
    assert whitened_rms(run) == pytest.approx(1, abs=0.06)
    assert run.f_true.tolist() == [ellipsoid(x) for x in alone]
    assert not run.info.state_reconstructed and not any((tmp_path / "journals").iterdir())
    if name.startswith("alleviated"):
        assert not es.gp.isidentity
    if name in ("plain", "stds", "alleviated", "cmaes"):
        np.testing.assert_allclose(run.x, alone, atol=1e-9)


def test_restarts_share_a_run(tmp_path):
    es = pycma(bounds=[-3, 3])
    with Recorder(es, tmp_path, "My wing") as recorder:
        loop(es, recorder.tell, 2)
        recorder.restart(es := pycma(seed=2, popsize=14, bounds=[-3, 3]))
        loop(es, recorder.tell, 2)
        for other in (pycma(4), pycma(bounds=[0, 2.5])):
            with pytest.raises(UserError, match="other variables"):
                recorder.restart(other)
    run = only_run(tmp_path)
    assert run.restart.tolist() == [0, 0, 1, 1] and run.mu.tolist() == [3, 3, 7, 7]
    assert run.archive_size.tolist() == [0, 7, 14, 28] and run.info.problem == "My wing"


def test_an_exception_keeps_the_finished_generations_and_so_does_a_study(tmp_path):
    es = pycma()
    with pytest.raises(ZeroDivisionError), Recorder(es, tmp_path) as recorder:
        loop(es, recorder.tell, 3, lambda x: np.nan if x[0] > 2.5 else ellipsoid(x))
        loop(es, recorder.tell, 1, lambda x: 1 / 0)
    with updating_dataset(tmp_path, keep_recorded=False):
        pass
    assert only_run(tmp_path).n_generations == 3 and np.isnan(only_run(tmp_path).f_true).any()


def test_what_a_killed_process_leaves_can_be_imported(cli, tmp_path):
    es = pycma()
    with Recorder(es, tmp_path / "data") as recorder:
        loop(es, recorder.tell, 4)
        # What another reader sees now is what a kill would leave.
        (journal,) = shutil.copytree(tmp_path / "data/journals", tmp_path / "left").iterdir()
        assert "4 generations" in cli("import", "data/journals")
        loop(es, recorder.tell, 2)
    assert only_run(tmp_path / "data").n_generations == 6
    journal.write_bytes(journal.read_bytes()[:-13])
    assert "3 generations" in cli("import", "left", "out=torn")


def test_what_cannot_be_recorded_is_refused(tmp_path):
    restricted = pycma(CMA_sampler=cma.restricted_gaussian_sampler.GaussVDSampler)
    for es in (object(), pycma(integer_variables=[0]), restricted):
        with pytest.raises(UserError, match="surrobench import"):
            Recorder(es, tmp_path)
    es = pycma()
    with pytest.raises(UserError, match="only inside"):
        loop(es, Recorder(es, tmp_path).tell, 1)
    with pytest.raises(UserError, match="in place of"), Recorder(es, tmp_path) as recorder:
        loop(es, es.tell, 1)
        loop(es, recorder.tell, 1)


def test_the_examples_in_the_docs_run(cli, tmp_path):
    page = (ROOT / "docs" / "own-runs.md").read_text(encoding="utf-8")
    names = {}
    for example in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(example, names)
    cli(*shlex.split(re.search(r"^surrobench (import wing.*)", page, re.MULTILINE)[1]))
    assert len(runs_in(tmp_path / "data")) == 3
