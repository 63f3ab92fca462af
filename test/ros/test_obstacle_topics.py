"""Obstacles as markers: the message's own rules, and a running node."""

import math

import numpy as np
import pytest
from builtin_interfaces.msg import Duration, Time
from geometry_msgs.msg import Point, Quaternion
from support.node_rig import running
from visualization_msgs.msg import Marker, MarkerArray

from mr_vmpc import Obstacle
from mr_vmpc.ros.markers import obstacles_in, read_scene, updated, write_scene
from mr_vmpc.ros.vehicles.base import Unusable


def marker(number=0, at=(1, 2, 3), scale=(1, 1, 1), frame="", **fields):
    made = Marker(**{"id": number, "type": Marker.SPHERE} | fields)
    made.header.frame_id, place = frame, made.pose.position
    place.x, place.y, place.z = map(float, at)
    made.scale.x, made.scale.y, made.scale.z = map(float, scale)
    return made


def after(book, *markers):
    return updated(book, MarkerArray(markers=list(markers)), "map", 10.0)


def test_markers_are_added_moved_and_deleted_by_namespace_and_id():
    book = after({}, marker(0, ns="a"), marker(1, ns="a"), marker(0, ns="b", frame="/map"))
    moved = after(book, marker(1, (7, 0, 0), ns="a", lifetime=Duration(sec=2)))
    assert [o.centre[0] for o in obstacles_in(moved)] == [1, 7, 1]
    assert [marked.expiry for marked in moved.values()] == [math.inf, 12.0, math.inf]
    assert list(after(book, marker(0, ns="a", action=Marker.DELETE))) == [("a", 1), ("b", 0)]
    assert list(after(book, marker(ns="a", action=Marker.DELETEALL))) == [("b", 0)]
    assert list(after(book, marker(action=Marker.DELETEALL), marker(5))) == [("", 5)]
    assert after(book, marker(9, type=Marker.TEXT_VIEW_FACING, text="a label")) == book


def test_what_is_oval_is_covered_and_a_list_is_placed_by_its_pose():
    cubes = marker(2, type=Marker.CUBE_LIST, points=[Point(x=1.0), Point(y=2.0)], text="wall")
    cubes.pose.orientation = Quaternion(z=0.5**0.5, w=0.5**0.5)
    oval = marker(0, scale=(1, 3, 2)), marker(1, scale=(1, 2, 5), type=Marker.CYLINDER)
    ball, post, *boxes = obstacles_in(after({}, *oval, cubes))
    assert (ball.size, post.size) == ((3, 3, 3), (2, 2, 5))
    np.testing.assert_allclose([box.centre for box in boxes], [(1, 3, 3), (-1, 2, 3)])
    assert str(boxes[0]) == "the obstacle wall"


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (marker(at=(0, np.nan, 0)), "finite"),
        (marker(scale=(1, np.nan, 1)), "finite"),
        (marker(scale=(1, -1, 1)), "above 0"),
        (marker(frame="camera"), "frame 'camera'"),
        (marker(type=Marker.MESH_RESOURCE), "type is 10"),
        (marker(action=1), "action 1"),
        (marker(lifetime=Duration(sec=-1)), "lifetime"),
        (marker(type=Marker.SPHERE_LIST, points=[Point(x=math.inf)]), "finite"),
    ],
)
def test_one_bad_marker_refuses_the_whole_message(bad, reason):
    book = after({}, marker(3))
    with pytest.raises(Unusable, match=reason):
        after(book, marker(action=Marker.DELETEALL), bad)
    assert list(book) == [("", 3)]


def test_what_is_shown_reads_back_the_same():
    shown = Obstacle.box([1, 2, 3], [4, 5, 6], 0.7, name="shed"), Obstacle.cylinder([0, 1, 2], 1, 3)
    assert read_scene(write_scene(Time(), "map", shown)).obstacles == shown


def test_the_node_flies_round_a_marker_keeps_it_after_a_bad_one_and_lets_it_expire():
    given = {"target": [6.0, 0.0, 1.0, 0.0, 0.0, 0.0], "use_sim_time": True, "lockstep": True}
    with running("quadrotor", vehicle_radius=0.35, **given) as rig:
        shown = []
        rig.node.create_subscription(MarkerArray, "obstacles_in_force", shown.append, 10)
        rig.start("simulator")
        rig.start("controller", parameters=rig.parameters | {"autostart": False})
        assert rig.change("configure")
        post = marker(0, (3, 0, 1), (1, 1, 20), type=Marker.CYLINDER)
        rig.send("obstacles", MarkerArray(markers=[post]))
        rig.wait(lambda: shown and len(read_scene(shown[-1])) == 1, 60.0)
        assert rig.change("activate")
        rig.send("obstacles", MarkerArray(markers=[marker(0, (np.nan, 0, 0))]))
        rig.wait(lambda: rig.count("obstacles_refused") == 1, 60.0)
        assert "so the old ones stay: marker '' 0" in rig.log
        rig.wait(lambda: rig.flight.states and rig.state()[0] > 5.5, 120.0)
        path = np.array([rig.flight.vehicle.read_state(state)[:2] for state in rig.flight.states])
        assert np.linalg.norm(path - [3, 0], axis=1).min() > 0.5 + 0.35
        post.lifetime = Duration(sec=1)
        rig.send("obstacles", MarkerArray(markers=[post]))
        rig.wait(lambda: len(read_scene(shown[-1])) == 0, 60.0)
