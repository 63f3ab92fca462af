"""The memory that the survey's kernels share with Python. It is the same for every problem."""

from enum import IntEnum

from mr_vmpc.codegen.records import Floats, Record, array, floats
from mr_vmpc.obstacles import MAX_OBSTACLES
from mr_vmpc.step.records.proof import Solid

MOST_SHUNNED = 8
LANES = 8  # cells or points in a bundle, which are worked on side by side
ROWS, ACROSS = 117, 9  # of the largest grid with its border, and the bundles in each row
COLUMNS, BUNDLES = ACROSS * LANES, ROWS * ACROSS
CELLS = ROWS * COLUMNS
MOST_POINTS = CELLS  # of a route. The border leaves room for some more than a path can have.
BUCKETS = 2048


class Operation(IntEnum):
    """What ``entry.run`` does."""

    MEASURE = 0
    MEASURE_WAYS = 1
    SEARCH = 2
    LAY = 3
    NEAREST = 4
    PACE = 5
    FIND_HAVENS = 6


class Scene(Record):
    """``near`` is scratch, for the indices of some solids."""

    count: int
    solids: Solid = array(Solid, MAX_OBSTACLES)
    near: Floats = array(int, MAX_OBSTACLES)


class Space(Record):
    """As ``space.Space``."""

    radius: float
    half: Floats = floats(3)
    resting: Floats = floats(3)
    lower: Floats = floats(3)
    upper: Floats = floats(3)
    widens: bool
    n_shunned: int
    shunned: Floats = floats(MOST_SHUNNED, 3)


class Grid(Record):
    """Square cells in a plane. Those in use count from 1, and have a border all round.

    A field is in bundles, row after row. Indices are not checked, so ``field[0]`` also serves as
    all its cells in one line, where a cell's index is ``row * COLUMNS + column``.
    """

    rows: int
    columns: int
    start_row: int
    start_column: int
    cell: float  # the length of a side
    origin: Floats = floats(3)  # where row 0 meets column 0
    steps: Floats = floats(2, 3)  # to the next row, and to the next column
    goal: Floats = floats(3)
    numbers: Floats = floats(ACROSS, LANES)  # of the columns
    room: Floats = floats(BUNDLES, LANES)
    depth: Floats = floats(BUNDLES, LANES)  # by which the vehicle at rest does not fit
    tightness: Floats = floats(BUNDLES, LANES)
    in_row: Floats = floats(BUNDLES, LANES)  # scratch
    squares: Floats = floats(BUNDLES, LANES)  # scratch
    cost: Floats = floats(BUNDLES, LANES)  # of a step into a cell
    spent: Floats = floats(BUNDLES, LANES)  # on the cheapest path to it


class Queue(Record):
    """A ring of buckets, each a linked list of cells. Entry 0 ends a list."""

    heads: Floats = array(int, BUCKETS)
    cells: Floats = array(int, 8 * CELLS)
    links: Floats = array(int, 8 * CELLS)


class Pace(Record):
    """A route, and how it is flown."""

    speed: float
    final_speed: float
    acceleration: float
    least_step: float  # which two points count as apart
    first_gain: float  # how much faster than the vehicle it sets off
    dt: float
    place: Floats = floats(3)  # the vehicle's
    velocity: Floats = floats(3)
    count: int
    points: Floats = floats(MOST_POINTS, 3)
    tangents: Floats = floats(MOST_POINTS, 3)
    bends: Floats = floats(MOST_POINTS, 3)
    along: Floats = floats(MOST_POINTS)
    squares: Floats = floats(MOST_POINTS)  # of the greatest speed


class Havens(Record):
    """``middles`` are the points of the route half way to the ``places``."""

    start: Floats = floats(3)
    stop: Floats = floats(3)
    half: Floats = floats(3)  # of the box that must fit
    reach: float  # along the route, from the start
    places: Floats = floats(MOST_POINTS, 3)
    middles: Floats = floats(MOST_POINTS, 3)
    slid: Floats = floats(MOST_POINTS, 3)  # scratch, as are the rest
    distances: Floats = floats(MOST_POINTS)
    depths: Floats = floats(MOST_POINTS)


class Workspace(Record):
    """``path`` holds the route that a search is to favour, and then the one that it has found."""

    ample: float  # a distance, past which a measurement need not be exact
    stages: int  # of the ways that are measured
    scene: Scene
    space: Space
    grid: Grid
    queue: Queue
    pace: Pace
    havens: Havens
    corners: Floats = floats(MOST_POINTS, 3)  # the path before it is smoothed
    path: Floats = floats(MOST_POINTS, 3)
