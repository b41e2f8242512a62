import pytest

from fmdp_compile import ConfidenceSet, InputError, Settings, load_problem, run_episode
from fmdp_compile.compiler.estimator import EstimatorOptions
from fmdp_compile.compiler.granting import Hints, grant
from fmdp_compile.compiler.scopes.structure import STANDING, Structure

from support.scopes import steps_of


@pytest.mark.parametrize("bounds", ["paper", "tight"])
def test_with_no_data_all_probability_follows_the_direction(bounds):
    episode = run_episode(
        load_problem("sysadmin-ring:3"),
        Settings(bounds=bounds, known=["all"], oracle="vi"),
        steps=0,
    )
    assert not episode.task.model.floors.any()
    assert episode.outcome.optimistic_gain == pytest.approx(1)


RING = load_problem("sysadmin-ring:4")


def eliminated(count, **hints):
    structure = Structure(grant(RING.spaces(), Hints(**hints)), EstimatorOptions())
    structure.observe(steps_of(RING, count))
    structure.eliminate()
    return structure


def test_the_true_scopes_survive_and_the_others_are_dated():
    structure = eliminated(20_000, scope_size=3)
    model = structure.model(RING.initial_state)
    assert [model.scopes(target) for target in range(4)] == [[z] for z in RING.scopes()[:4]]
    assert set(structure.fell.tolist()) == {STANDING, 20_000}
    assert (structure.fell == STANDING).sum() == len(model.layout)


def test_only_a_factor_that_grows_starts_afresh():
    structure = eliminated(5_000, scope_size=3)
    grown = structure.regrown(structure.knowledge.resized([4] + [3] * 7))
    assert (grown.fell[grown.initial.tables(0)] == STANDING).all()
    assert grown.fell[5:].tolist() == structure.fell[10:].tolist()


def test_a_list_without_the_true_parents_is_named():
    class Never(ConfidenceSet):
        def floors(self, counts, time, delta):
            return 0 * counts

        def rejects(self, tables, time, delta):
            return [True] * len(tables)

    knowledge = grant(RING.spaces(), Hints(scope_size=1, parents={"up0": [["up1"]]}))
    with pytest.raises(InputError, match="every scope that --parents lists for up0"):
        Structure(knowledge, EstimatorOptions(confidence_set=Never())).eliminate()
