import numpy as np
import pytest

from geophysics.diffractions.linking import LineDetections, LinkingLimits, label, link


def structures(*branches, order=range(7), turn=0.0, **rules):
    """Each branch maps a line's number to (x, depth). Return each branch's set of labels, and the kinds of link."""
    rotation = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    lines, owners = [], []
    for number in order:
        on_it = [k for k, branch in enumerate(branches) if number in branch]
        points = np.array([(branches[k][number][0], 0.3 * number, branches[k][number][1]) for k in on_it]).reshape(
            -1, 3
        )
        points[:, :2] = points[:, :2] @ rotation
        ends = np.array([(0, 0.3 * number), (2, 0.3 * number)])[:: -1 if number % 2 else 1] @ rotation
        lines.append(LineDetections(*ends, points))
        owners += on_it
    links = link(lines, LinkingLimits(**rules))
    labels = label(len(owners), links)
    return [set(labels[np.equal(owners, k)]) for k in range(len(branches))], {item.kind for item in links}


def branch(numbers, x_m, slope=0.0, depth_m=0.2):
    return {number: (x_m + slope * (number - numbers[0]), depth_m) for number in numbers}


def test_a_missed_line_is_bridged_unless_that_is_forbidden():
    gapped = branch([0, 1, 2, 4, 5, 6], 0.5, 0.1)
    assert structures(gapped) == ([{0}], {"next", "bridged"})
    assert structures(gapped, missed_lines=0)[0] == [{0, 1}]
    assert structures(branch([0, 1, 5, 6], 0.5))[0] == [{0, 1}]


@pytest.mark.parametrize("second", [range(7), range(3, 7), range(4), [0, 1, 2, 4, 5, 6]])
@pytest.mark.parametrize("slope", [0, 0.12])
def test_close_parallel_pipes_stay_apart(second, slope):
    beside = branch(list(second), 0.6 + slope * second[0], slope)
    assert structures(branch(range(7), 0.5, slope), beside)[0] == [{0}, {1}]


@pytest.mark.parametrize("order", [range(7), range(6, -1, -1), [3, 0, 6, 1, 5, 2, 4]])
@pytest.mark.parametrize("turn", [0, 1, np.pi / 2, np.pi])
def test_a_fork_is_one_structure_whatever_the_order_and_bearing_of_the_lines(order, turn):
    fork = branch(range(3), 1.0), branch(range(3, 7), 0.88, -0.09), branch(range(3, 7), 1.15, 0.1)
    (trunk, left, right, other), kinds = structures(*fork, branch(range(3), 0.4), order=order, turn=turn)
    assert len(trunk) == 1
    assert trunk == left == right != other
    assert "fork" in kinds


def test_pipes_that_cross_at_different_depths_stay_apart():
    assert structures(branch(range(7), 0.5, 0.1, 0.15), branch(range(7), 1.1, -0.1, 0.3))[0] == [{0}, {1}]


def test_a_cross_line_joins_the_pipe_that_it_meets():
    lines = [LineDetections(np.array([0, y]), np.array([2, y]), np.array([[1 + y / 3, y, 0.2]])) for y in (0, 0.3, 0.6)]
    lines.append(
        LineDetections(np.array([1.15, 0]), np.array([1.15, 2]), np.array([[1.15, 0.45, 0.2], [1.15, 1.5, 0.2]]))
    )
    assert label(5, link(lines, LinkingLimits())).tolist() == [0, 0, 0, 0, 1]


def test_lines_without_detections_give_no_links():
    assert structures({}) == ([set()], set())
