"""The parameters of the simulated world, shared by `simulate`, `validate` and the simulator."""

from mr_vmpc.settings.declaration import Parameter

PARAMETERS = (
    Parameter(
        "initial_state",
        "floats",
        None,
        "The plant's (q, v) at the start. Unset: at rest on `target`.",
    ),
    Parameter(
        "initial_spread",
        "floats",
        None,
        "For `validate`: starts are uniform within these half-widths of `initial_state`. Unset: "
        "uniform, entry by entry, between `initial_state` and rest on `target`.",
        minimum=0.0,
    ),
    Parameter(
        "duration",
        "float",
        10.0,
        "The length of a run in seconds.",
        positive=True,
        maximum=1e6,
    ),
    Parameter(
        "seed",
        "int",
        0,
        "The seed of everything random in a simulation.",
        minimum=0,
        maximum=2**63 - 1,
    ),
    Parameter(
        "plant",
        "str",
        "lagrangian",
        "`lagrangian` integrates the system's own continuous dynamics. `rotorpy` flies the 3-D "
        "quadrotor in RotorPy.",
        choices=("lagrangian", "rotorpy"),
    ),
    Parameter(
        "plant_disturbance",
        "str",
        "none",
        "An unknown generalised force of size `plant_force`. `constant` applies it as given, "
        "`random` redraws it within that size at each micro step, and `worst` pushes with all of "
        "it towards the nearest state limit, or away from the target where there is none.",
        choices=("none", "constant", "random", "worst"),
    ),
    Parameter(
        "plant_force",
        "floats",
        None,
        "The disturbance on each coordinate. Unset: `disturbance_bound`.",
    ),
    Parameter(
        "plant_input_gain",
        "floats",
        None,
        "The share of each command that its actuator delivers. Unset: 1.",
        minimum=0.0,
    ),
    Parameter(
        "plant_input_sag",
        "floats",
        None,
        "The share of each gain that is lost, at a steady rate, over `duration`. Unset: 0.",
        minimum=0.0,
        maximum=1.0,
    ),
    Parameter(
        "plant_input_zero",
        "floats",
        None,
        "The input at which the actuators are off, from which gain and sag are measured. Set it "
        "where an input is an offset, such as thrust beyond hover. Unset: 0.",
    ),
    Parameter(
        "plant_noise",
        "floats",
        None,
        "The standard deviation of Gaussian noise on each entry of a measured (q, v). Unset: 0.",
        minimum=0.0,
    ),
    Parameter(
        "plant_delay",
        "float",
        0.0,
        "Seconds from a state's stamp to its arrival.",
        minimum=0.0,
        maximum=60.0,
    ),
    Parameter(
        "plant_jitter",
        "float",
        0.0,
        "Each state's delay varies uniformly by up to this many seconds either way, but is never "
        "negative. States may overtake one another.",
        minimum=0.0,
        maximum=60.0,
    ),
    Parameter(
        "plant_loss",
        "float",
        0.0,
        "The share of states that never arrive.",
        minimum=0.0,
        maximum=1.0,
    ),
    Parameter(
        "plant_outage",
        "floats",
        None,
        "The start and the length, in seconds, of a spell in which no state is sent. Unset: none.",
        minimum=0.0,
    ),
)
