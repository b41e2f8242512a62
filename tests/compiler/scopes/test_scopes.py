import itertools
import math

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import betaln, logsumexp

from fmdp_compile import Settings, load_problem, read_log, run_episode
from fmdp_compile.compiler.scopes.posterior import sample_posterior
from fmdp_compile.core.model.steps import concatenate
from fmdp_compile.planning.policies.rollout import random_history

from support import reference
from support.commands import report
from support.parts import estimator_of
from support.places import DATA, EXPECTED
from support.problems import random_problem


@pytest.mark.parametrize("oracle", ["exact", "vi"])
@pytest.mark.parametrize("algorithm", ["slf-ucrl", "nfa-slf-ucrl"])
@pytest.mark.parametrize("log", EXPECTED)
def test_the_reference_logs(log, algorithm, oracle):
    options = (
        f"--scope-size {EXPECTED[log]['scope_size']} --algorithm {algorithm} --oracle {oracle}"
    )
    found, expected = (
        report(f"episode --bounds paper {options} --log", DATA / log),
        EXPECTED[log][algorithm],
    )
    assert (found["scopes"], found["reward_scopes"]) == (
        expected["scopes"],
        expected["reward_scopes"],
    )
    for key in ("optimistic_gain", "policy_gain"):
        assert found[key] == pytest.approx(expected["optimistic_gain"], abs=1e-6)


def observed(seed, steps, **options):
    history = random_history(random_problem(seed), steps, seed)
    settings = Settings(scope_size=2, **options)
    structure = estimator_of(settings, history.spaces, random_problem(seed).scopes()).structure
    seen = concatenate(list(history.batches()))
    structure.observe(seen)
    return history.spaces, seen, structure


@pytest.mark.parametrize("seed", range(5))
def test_tight_elimination_follows_its_formula(seed):
    spaces, steps, structure = observed(seed, 400)
    structure.eliminate()
    model, scopes = (
        structure.model(steps.successors[0]),
        list(itertools.combinations(range(len(spaces.inputs)), 2)),
    )
    for target in range(len(spaces.targets)):
        rows = [reference.tally(steps, spaces, target, scope).values() for scope in scopes]
        mixture = logsumexp([reference.log_marginal(r) for r in rows]) - math.log(len(scopes))
        level = math.log(2 * len(spaces.targets) / 0.01)
        kept = [
            z
            for z, r in zip(scopes, rows, strict=True)
            if mixture - reference.log_maximum(r) <= level
        ]
        assert model.scopes(target) == kept
    assert len(structure.counts.cells) == len(model.floors) <= structure.initial.cell_count


def test_tight_floors_are_the_ends_of_the_likelihood_interval():
    spaces, steps, structure = observed(0, 300)
    cells = 6 + 6 * 3 + 6 + 6  # of the largest candidate of x0, x1, r0 and r1
    model, checked = structure.model(steps.successors[0]), 0
    for target in range(4):
        for scope, table in model.tables(target).items():
            for row, counts in reference.tally(steps, spaces, target, scope).items():
                for floor, k in zip(table[row], counts, strict=True):
                    n = counts.sum()
                    wanted = (
                        betaln(k + 0.5, n - k + 0.5) - betaln(0.5, 0.5) + math.log(0.005 / cells)
                    )

                    def excess(p, k=k, n=n, wanted=wanted):
                        return k * math.log(p) + (n - k) * math.log1p(-p) - wanted

                    end = (
                        brentq(excess, 1e-300, min(k / n, 1 - 1e-12))
                        if k and excess(1e-300) < 0
                        else 0
                    )
                    assert floor == pytest.approx(end, abs=1e-8)
                    checked += floor > 0.01
    assert checked > 100


@pytest.mark.parametrize("bounds", ["paper", "tight"])
def test_with_no_data_all_probability_follows_the_direction(bounds):
    episode = run_episode(
        load_problem("sysadmin-ring:3"),
        Settings(bounds=bounds, known=["all"], oracle="vi"),
        steps=0,
    )
    assert not episode.task.model.floors.any()
    assert episode.outcome.optimistic_gain == pytest.approx(1)


def test_factored_ucrl_has_osbands_radii():
    spaces, steps, structure = observed(
        2, 20_000, algorithm="factored-ucrl", bounds="paper", known=["all"]
    )
    model = structure.model(steps.successors[0])
    for target, peers, scale in ((0, 3, lambda d: math.sqrt(4 * 2 * d) / 2), (3, 2, math.sqrt)):
        ((scope, table),) = model.tables(target).items()
        for row, counts in reference.tally(steps, spaces, target, scope).items():
            radius = scale(math.log(4 * peers * table[..., 0].size * 20_001 / 0.01) / counts.sum())
            assert table[row] == pytest.approx(np.maximum(counts / counts.sum() - radius, 0))


def test_ucrl2_is_extended_value_iteration_with_its_own_radii():
    history = read_log(DATA / "ternary.csv")
    steps, (states, actions) = (
        concatenate(list(history.batches())),
        (9, history.spaces.action_count),
    )
    counts, sums = np.zeros((states, actions, states)), np.zeros((states, actions))
    for x, successor, rewards, weight in zip(*steps, strict=True):
        counts[3 * x[0] + x[1], x[2], 3 * successor[0] + successor[1]] += weight
        sums[3 * x[0] + x[1], x[2]] += weight * rewards.mean()
    time, visits = counts.sum() + 1, np.maximum(counts.sum(axis=2), 1)
    rewards = np.minimum(
        sums / visits + np.sqrt(3.5 * np.log(2 * states * actions * time / 0.01) / visits), 1
    )
    radii, h = np.sqrt(14 * states * np.log(2 * actions * time / 0.01) / visits), np.zeros(states)
    for _ in range(300):
        chances, order = counts / visits[..., None], np.argsort(h)
        chances[..., order[-1]] = np.minimum(chances[..., order[-1]] + radii / 2, 1)
        for worst in order[:-1]:
            chances[..., worst] = np.maximum(
                chances[..., worst] - np.maximum(chances.sum(axis=2) - 1, 0), 0
            )
        change = (rewards + chances @ h).max(axis=1) - h
        h += change / 2
    episode = run_episode(None, Settings(algorithm="ucrl2", bounds="paper"), history=history)
    assert episode.outcome.optimistic_gain == pytest.approx(change.mean(), abs=1e-7)


def test_psrl_draws_scopes_by_their_marginal_likelihood():
    spaces, steps, structure = observed(0, 8, algorithm="psrl")
    scopes, random = list(itertools.combinations(range(3), 2)), np.random.default_rng(0)
    weights = np.exp(
        [reference.log_marginal(reference.tally(steps, spaces, 0, z).values()) for z in scopes]
    )
    draws = [sample_posterior(structure.counts, random) for _ in range(3000)]
    shares = [np.mean([layout.scope(0) == z for layout, _ in draws]) for z in scopes]
    assert shares == pytest.approx(weights / weights.sum(), abs=0.03)
    likeliest = scopes[weights.argmax()]
    row, counts = next(iter(reference.tally(steps, spaces, 0, likeliest).items()))
    mean = np.mean(
        [layout.view(p, 0)[row] for layout, p in draws if layout.scope(0) == likeliest], axis=0
    )
    assert mean == pytest.approx((counts + 0.5) / (counts.sum() + 1), abs=0.03)
