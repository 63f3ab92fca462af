"""The parameters of the simulated world, shared by `simulate`, `validate` and the simulator."""

from mr_vmpc.settings.declaration import Integer, Named, Number, Numbers, Text


class Simulation:
    """Simulation."""

    initial_state = Numbers(
        None,
        "The plant's (q, v) at the start. Unset: at rest on `target`.",
    )
    initial_first_order = Numbers(
        None,
        "The plant's first-order states at the start. Unset: those that would hold it at rest "
        "there or, if none would, on `target`.",
    )
    initial_spread = Numbers(
        None,
        "For `validate`: starts are uniform within these half-widths of `initial_state`. Unset: "
        "uniform, entry by entry, between `initial_state` and rest on `target`.",
        minimum=0.0,
    )
    duration = Number(
        10.0,
        "The length of a run in seconds.",
        positive=True,
        maximum=1e6,
    )
    seed = Integer(
        0,
        "The seed of everything random in a simulation.",
        minimum=0,
        maximum=2**63 - 1,
    )
    plant = Text(
        "lagrangian",
        "`lagrangian` integrates the system's own continuous dynamics. `rotorpy` flies the 3-D "
        "quadrotor in RotorPy.",
        choices=("lagrangian", "rotorpy"),
    )
    plant_model = Named(
        None,
        "The plant's own values for some of the system's `parameters`. Unset: those that `model` "
        "has at the start.",
    )
    plant_disturbance = Text(
        "none",
        "An unknown generalised force of size `plant_force`. `constant` applies it as given, "
        "`random` redraws it within that size at each micro step, and `worst` pushes with all of "
        "it towards the nearest state limit, or away from the target where there is none.",
        choices=("none", "constant", "random", "worst"),
    )
    plant_force = Numbers(
        None,
        "The disturbance on each coordinate. Unset: `disturbance_bound`.",
    )
    plant_input_gain = Numbers(
        None,
        "The share of each command that its actuator delivers. Unset: 1.",
        minimum=0.0,
    )
    plant_input_sag = Numbers(
        None,
        "The share of each gain that is lost, at a steady rate, over `duration`. Unset: 0.",
        minimum=0.0,
        maximum=1.0,
    )
    plant_input_zero = Numbers(
        None,
        "The input at which the actuators are off, from which gain and sag are measured. Set it "
        "where an input is an offset, such as thrust beyond hover. Unset: 0.",
    )
    plant_noise = Numbers(
        None,
        "The standard deviation of Gaussian noise on each entry of a measured (q, v). Unset: 0.",
        minimum=0.0,
    )
    plant_estimate_error = Text(
        "none",
        "An error within `estimate_error` on each measured state. `random` redraws it each time, "
        "and `worst` is all of it, on the side that hides how near the nearest limit is.",
        choices=("none", "random", "worst"),
    )
    plant_delay = Number(
        0.0,
        "Seconds from a state's stamp to its arrival.",
        minimum=0.0,
        maximum=60.0,
    )
    plant_jitter = Number(
        0.0,
        "Each state's delay varies uniformly by up to this many seconds either way, but is never "
        "negative. States may overtake one another.",
        minimum=0.0,
        maximum=60.0,
    )
    plant_loss = Number(
        0.0,
        "The share of states that never arrive.",
        minimum=0.0,
        maximum=1.0,
    )
    plant_outage = Numbers(
        None,
        "The start and the length, in seconds, of a spell in which no state is sent. Unset: none.",
        minimum=0.0,
    )
