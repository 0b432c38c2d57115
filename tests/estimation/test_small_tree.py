"""The search for the best small tree, against one that tries every tree in turn."""

import numpy as np
import pytest

from tedma_flwr.estimation.decisions.small_tree import best_tree


def best_by_trying_all(answers, gains, depth):
    """`answers` has a row for each question."""
    value = gains.sum(axis=0).max()
    for yes in answers if depth else ():
        if yes.any() and not yes.all():
            value = max(value, sum(best_by_trying_all(answers[:, s], gains[s], depth - 1) for s in (yes, ~yes)))
    return value


def gain_of(tree, X, gains):
    return gains[np.arange(len(X)), tree.choose(X)].sum()


def questions_in(tree):
    return [tree.question, *(q for branch in tree.branches for q in questions_in(branch))] if tree.question else []


@pytest.mark.parametrize("seed", range(9))
def test_it_finds_what_trying_every_tree_finds(seed):
    rng, depth, arms = np.random.default_rng(seed), 1 + seed % 3, 1 + seed // 3
    numbers, level = rng.integers(4, size=(400, 2)).astype(float), rng.integers(3, size=400)
    cell = (numbers @ [12, 3]).astype(int) + level
    gains = np.column_stack([np.zeros(400), rng.normal(size=(48, arms))[cell]])
    X = np.column_stack([numbers, np.eye(4)[level]])
    answers = np.array([*(column > cut for column in numbers.T for cut in range(3)), *(level == n for n in range(3))])
    at_stake = gains.max(axis=1).sum() - gains.sum(axis=0).max()
    shortfall = best_by_trying_all(answers, gains, depth) - gain_of(best_tree(X, (1, 1, 4), gains, depth), X, gains)
    assert -1e-9 <= shortfall <= 0.015 * (2**depth - 1) * at_stake  # the most that its questions can cost


@pytest.mark.parametrize("covariates", [3, 60])
def test_it_finds_two_covariates_that_matter_only_together(covariates):
    X = np.random.default_rng(0).normal(60, 12, (1500, covariates))
    gains = np.column_stack([np.zeros(1500), np.sign((X[:, -1] - 65) * (X[:, -2] - 55))])
    tree = best_tree(X, (1,) * covariates, gains, 2)
    assert {(*each.columns, each.cut) for each in questions_in(tree)} == {(covariates - 1, 65), (covariates - 2, 55)}


def test_many_levels_and_missing_values_go_where_they_gain():
    rng = np.random.default_rng(0)
    level, number = rng.integers(12, size=900), np.where(rng.random(900) < 0.2, np.nan, rng.normal(size=900))
    X, helped = np.column_stack([np.eye(13)[level], number]), np.isin(level, [1, 4, 5, 9]) & ~(number <= 0)
    tree = best_tree(X, (13, 1), np.column_stack([np.zeros(900), np.where(helped, 1.0, -0.3)]), 2)
    assert np.array_equal(tree.choose(X), helped)


def test_no_question_is_asked_that_gains_nothing_or_leaves_too_few_rows():
    X = np.random.default_rng(0).normal(size=(500, 3))
    assert best_tree(X, (1, 1, 1), np.column_stack([np.zeros(500), 9 + X[:, 0]]), 3).question is None
    harmed_few = np.column_stack([np.zeros(500), np.where(X[:, 0] > 1.5, -3.0, 1.0)])
    assert np.sum(best_tree(X, (1, 1, 1), harmed_few, 2).choose(X) == 0) == np.sum(X[:, 0] > 1.5) < 50
    assert 50 <= np.sum(best_tree(X, (1, 1, 1), harmed_few, 2, least_rows=50).choose(X) == 0) < 70
    assert len(questions_in(best_tree(X, (1, 1, 1), np.column_stack([np.zeros(500), X[:, 0]]), 3))) == 1
