"""The parameters of the file itself, and the one that every ROS node has."""

from mr_vmpc.settings.declaration import Flag, Integer

CONFIG_VERSION = 1


class General:
    """General."""

    config_version = Integer(
        CONFIG_VERSION,
        "The version of the config format. A file from a later version is refused.",
        minimum=1,
        maximum=CONFIG_VERSION,
    )
    use_sim_time = Flag(
        False,
        "ROS's own parameter: nodes follow `/clock`. The library and the CLI ignore it.",
    )
