"""Builds mr_vmpc for pip and for colcon. Its name, version and maintainer are in package.xml."""

from pathlib import Path
from xml.etree import ElementTree

from setuptools import find_packages, setup

ROOT = Path(__file__).parent
MANIFEST = ElementTree.parse(ROOT / "package.xml")
NAME = MANIFEST.findtext("name")

EXTRAS = {
    # ROS 2 as wheels, for machines with no ROS. Never add them beside a sourced installation.
    "ros": ["ros-rclpy[fastrtps]>=9.1,<10", "ros-common-interfaces>=5.5,<6"],
    "bags": ["rosbags>=0.10"],
    "mavlink": ["pymavlink>=2.4.40", "pyserial"],
    "ulog": ["pyulog"],
    "rotorpy": ["rotorpy>=3,<4"],
}
EXTRAS["test"] = [
    "pytest>=7",
    "pytest-xdist",
    "hypothesis",
    "mujoco>=3.3",  # the benchmarks' plants
    "casadi>=3.6",  # and their converged NMPC
    "setuptools>=70.1",
    *(package for extra in ("bags", "mavlink", "ulog", "rotorpy") for package in EXTRAS[extra]),
]
EXTRAS["lint"] = ["ruff~=0.17.9", "mypy~=2.5.0", "types-PyYAML", "import-linter~=2.18"]


def shared(*patterns):
    """Each matching file, to be installed under share/ in a folder of the same name."""
    paths = [path.relative_to(ROOT) for pattern in patterns for path in sorted(ROOT.glob(pattern))]
    return [(str(Path("share", NAME, path.parent)), [str(path)]) for path in paths]


setup(
    name=NAME,
    version=MANIFEST.findtext("version"),
    description=MANIFEST.findtext("description"),
    license=MANIFEST.findtext("license"),
    maintainer=MANIFEST.findtext("maintainer"),
    maintainer_email=MANIFEST.find("maintainer").get("email"),
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={NAME: ["py.typed"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        *shared(
            "package.xml",
            "resource/path.dsv",
            "launch/*.py",
            "config/**/*.yaml",
            "config/**/*.rviz",
        ),
    ],
    python_requires=">=3.10",  # a node runs on the Python of its ROS 2 distribution
    install_requires=[
        "numpy>=1.26",
        "scipy>=1.12",
        "jax>=0.6",
        "cvxpy>=1.6",
        "clarabel>=0.9",
        "osqp>=1",
        "numba>=0.61",
        # Never used here. Numba imports any coverage that it can see, and fails on an older one,
        # such as the system's that colcon brings. This puts a newer one in front of that.
        "coverage>=7.6.1",
        "matplotlib>=3.8",
        "pillow>=9.1",
        "PyYAML>=5.4",
        "joblib>=1.3",
        "cmaes>=0.10",
        "tqdm",
    ],
    extras_require=EXTRAS,
    entry_points={
        "console_scripts": [
            "mr-vmpc = mr_vmpc.cli:main",
            "controller = mr_vmpc.ros.main:controller",
            "simulator = mr_vmpc.ros.main:simulator",
            "px4_adapter = mr_vmpc.ros.adapters.px4:main",
            "mavros_adapter = mr_vmpc.ros.adapters.mavros:main",
            "mavlink_adapter = mr_vmpc.ros.adapters.mavlink:main",
        ]
    },
)
