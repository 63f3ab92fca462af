"""The parameters of the file itself, and the one that every ROS node has."""

from mr_vmpc.settings.declaration import Parameter

CONFIG_VERSION = 1

PARAMETERS = (
    Parameter(
        "config_version",
        "int",
        CONFIG_VERSION,
        "The version of the config format. A file from a later version is refused.",
        minimum=1,
        maximum=CONFIG_VERSION,
    ),
    Parameter(
        "use_sim_time",
        "bool",
        False,
        "ROS's own parameter: nodes follow `/clock`. The library and the CLI ignore it.",
    ),
)
