import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from filters.dbn import Encapsulated, FixedPoint, Linear, Nonlinear, Switched, Tracker, monomial_rule, previous
from filters.dbn.belief import Belief, nearest_valid
from tests.evaluation.tracker import against_particles, example_moments


def after_one_step(nodes, precision=5, **step):
    tracker = Tracker({}, nodes, precision)
    tracker.step(**step)
    return tracker


@pytest.mark.parametrize(("dimensions", "precision"), list(itertools.product((1, 2, 3, 4), (3, 5, 7))))
def test_each_rule_gives_every_gaussian_moment_up_to_its_precision(dimensions, precision):
    points, weights = monomial_rule(dimensions, precision)
    for powers in itertools.product(range(precision + 1), repeat=dimensions):
        if sum(powers) <= precision:
            exact = math.prod(0 if power % 2 else math.prod(range(power - 1, 0, -2)) for power in powers)
            assert weights @ np.prod(points**powers, axis=1) == pytest.approx(exact, abs=1e-9)


def test_the_rules_take_as_few_points_as_the_paper_says():
    assert [len(monomial_rule(5, precision).weights) for precision in (3, 5, 7)] == [11, 51, 181]


def test_on_the_papers_example_each_rule_is_closer_than_the_ekf():
    moments = example_moments()
    miss = {name: abs(mean - moments["dense"][0]) for name, (mean, _) in moments.items()}
    assert miss["precision 5"] < miss["precision 3"] < 0.2 * miss["EKF"]
    assert miss["precision 7"] < 0.2 * miss["EKF"]


def test_a_linear_net_with_missing_evidence_is_a_kalman_filter():
    nodes = {
        "speed": Linear({previous("speed"): 0.9}, 0.1),
        "place": Linear({previous("place"): 1.0, "speed": 0.5}, 0.01, offset=0.2),
        "seen": Linear({"place": 2.0}, 0.3),
    }
    tracker, mean, cov = Tracker({"speed": (1, 2), "place": (0, 3)}, nodes), np.array([1.0, 0]), np.diag([2.0, 3])
    moved, row = np.array([[0.9, 0], [0.45, 1]]), np.array([0, 2.0])
    for seen in (0.4, None, 2.2, math.nan, 3.1):
        tracker.step({"seen": seen})
        mean, cov = moved @ mean + [0, 0.2], moved @ cov @ moved.T + [[0.1, 0.05], [0.05, 0.035]]
        if seen is not None and seen > 0:
            gain = cov @ row / (row @ cov @ row + 0.3)
            mean, cov = mean + gain * (seen - row @ mean), cov - np.outer(gain, row @ cov)
        found = tracker.mean("speed"), tracker.mean("place"), tracker.covariance("speed", "place")
        assert found == pytest.approx((*mean, cov[0, 1]), abs=1e-12)


def test_a_product_has_its_exact_moments_and_its_covariance_with_a_bystander():
    nodes = {
        "a": Linear({}, 0.5, 2),
        "other": Linear({"a": 3}),
        "b": Linear({}, 0.2, 1),
        "x": Nonlinear(["a", "b"], lambda a, b: a * b),
    }
    tracker = after_one_step(nodes)
    assert (tracker.mean("x"), tracker.variance("x"), tracker.covariance("x", "other")) == pytest.approx(
        (2, 1.4, 1.5), abs=1e-9
    )


def test_encapsulated_variables_act_as_nodes_and_then_vanish():
    base, square, total = (
        {"a": Linear({}, 0.5, 2)},
        {"square": Nonlinear(["a"], lambda a: a * a)},
        Linear({"square": 1, "a": 1}),
    )
    hidden, open_ = (
        after_one_step(base | {"x": Encapsulated(square, total)}),
        after_one_step(base | square | {"x": total}),
    )
    assert (hidden.variance("x"), hidden.covariance("x", "a")) == (open_.variance("x"), open_.covariance("x", "a"))
    with pytest.raises(ValueError, match="no variable 'square'"):
        hidden.mean("square")


def test_a_fixed_point_node_is_its_closed_form():
    base = {"a": Linear({}, 0.3, 9)}
    iterated = after_one_step(base | {"x": FixedPoint(["a"], lambda x, a: (x + a / x) / 2, start=1)})
    closed = after_one_step(base | {"x": Nonlinear(["a"], math.sqrt)})
    assert (iterated.mean("x"), iterated.variance("x")) == pytest.approx(
        (closed.mean("x"), closed.variance("x")), rel=1e-9
    )
    with pytest.raises(ArithmeticError, match="no fixed point"):
        after_one_step(base | {"x": FixedPoint(["a"], lambda x, a: a - x)})


@pytest.mark.parametrize(("broken", "mean"), [(False, 5.0), (True, 0.0)])
def test_a_known_mode_chooses_the_node(broken, mean):
    nodes = {"x": Linear({}, 1), "seen": Switched("broken", {False: Linear({"x": 1}, 1), True: Linear({}, 100)})}
    assert after_one_step(nodes, evidence={"seen": 10}, modes={"broken": broken}).mean("x") == mean


@given(st.integers(0, 1000))
def test_the_repair_finds_the_nearest_valid_covariance(seed):
    rng = np.random.default_rng(seed)
    root, given_u = rng.normal(size=(3, 3)), rng.normal(size=3)
    cov = root @ root.T + 0.3 * np.eye(3)
    given_v = 0.3 * given_u @ np.linalg.solve(cov, given_u)
    weights, unexplained = nearest_valid(Belief(np.zeros(3), cov), range(3), given_u, given_v)
    best = optimize.least_squares(
        lambda u: [*(u - given_u), u @ np.linalg.solve(cov, u) - given_v],
        given_u / 2,
        xtol=1e-14,
        ftol=1e-14,
        gtol=1e-14,
    )
    np.testing.assert_allclose(cov @ weights, best.x, atol=1e-5)
    assert 0 < unexplained < 1e-9


def test_a_rule_with_negative_weights_still_leaves_a_valid_belief():
    parents = {f"p{k}": Linear({}, 1) for k in range(6)}
    tracker = after_one_step(
        parents | {"x": Nonlinear(list(parents), lambda *p: p[0] + sum(each**2 for each in p))}, precision=3
    )
    names = [*parents, "x"]
    assert np.linalg.eigvalsh([[tracker.covariance(one, other) for one in names] for other in names]).min() > -1e-9


def test_it_tracks_as_well_as_particles_and_knows_its_error():
    (error, coverage, _), (particle_error, _, _) = against_particles(200).values()
    assert error < 1.1 * particle_error
    assert 0.9 < coverage < 0.99
