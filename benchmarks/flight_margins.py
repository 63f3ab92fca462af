"""The longest delay at which each output mode still settles, for several rates of the estimate.

RotorPy flies a step of 1 m and 0.5 rad under the node's timing logic, in simulated time. Commands
go out at 100 Hz. In `rates` mode a PD loop at that rate stands in for the autopilot's. The delay is
the whole round trip. If it is `known`, the controller predicts over it.
"""

from harness import ROOT, page  # isort: skip

import bisect
from collections import deque
from itertools import product

import numpy as np

from mr_vmpc.control.core import Core
from mr_vmpc.quadrotor.airframe import Airframe
from mr_vmpc.quadrotor.rotors import Rotors, planned_rates
from mr_vmpc.runtime.supervisor import Supervisor
from mr_vmpc.sim.plant import make_plant

PAGE = ROOT / "docs" / "flying.md"
VEHICLES = ("px4_sihsim_quadx", "hummingbird", "crazyflie")
RATES = (100, 30, 10)
DELAYS_MS = (0, 10, 20, 30, 40, 60, 80, 100, 150, 200)
STEP = np.array([1.0, 0.0, 0.0, 0.0, 0.0, 0.5])
STEP_TIME, DEADLINE, STILL_TIME = 0.3, 5.0, 1.5
SETTLED_METRES, SETTLED_RATE = 0.05, 0.2
RATE_GAINS, RATE_LEAD = np.array([20.0, 20.0, 5.0]), 0.02


def settles(controller: Core, rate: float, delay: float, known: bool) -> bool:
    """Whether the vehicle is at its target by ``DEADLINE``, and still for ``STILL_TIME``."""
    problem = controller.problem
    settings, dt = problem.settings, problem.grid.micro_dt
    plant, supervisor = make_plant(problem), Supervisor(controller)
    rotors = Rotors(Airframe.of(settings), dt)
    target = plant.state[:6] + STEP
    supervisor.goal.set_target(plant.state[:6])
    in_flight: deque = deque()
    samples, disturbed, last_rates = 0, 0.0, np.zeros(3)
    for k in range(round((DEADLINE + STILL_TIME) / dt) + 2):
        now = k * dt
        if k == round(STEP_TIME / dt):
            supervisor.goal.set_target(target)
        if now * rate >= samples - 1e-6:
            samples += 1
            in_flight.append((now, plant.state))
        while in_flight and in_flight[0][0] + delay <= now + 1e-6:
            sampled, state = in_flight.popleft()
            supervisor.observe(state, now, sampled if known else now)
        if k % problem.grid.micro_steps == 0:
            supervisor.plan(now)
        command = supervisor.command(now)
        if command is None:
            continue
        if command.plan is None:
            return False
        planned = command.plan.micro_states
        wrench = rotors.command(command.input, planned[command.step])
        if settings.output_mode == "rates":
            lookahead = np.divide(settings.rate_lookahead, dt)
            wanted, rates = planned_rates(planned, command.step + lookahead), plant.body["w"]
            ahead, last_rates = rates + RATE_LEAD * (rates - last_rates) / dt, rates
            wrench[1:] = RATE_GAINS * settings.inertia * (wanted - ahead)
        plant.advance_wrench(wrench)
        error, turning = np.linalg.norm([plant.state[:3] - target[:3], plant.body["w"]], axis=1)
        if error > SETTLED_METRES or turning > SETTLED_RATE:
            disturbed = now
        if not error < 3.0 or disturbed > DEADLINE:
            return False
        if now - disturbed >= STILL_TIME:
            return True
    return False


def longest_delay(controller: Core, rate: float, known: bool) -> str:
    """By bisection over ``DELAYS_MS``."""
    passed = bisect.bisect(
        DELAYS_MS, False, key=lambda ms: not settles(controller, rate, ms / 1e3, known)
    )
    return str(DELAYS_MS[passed - 1]) if passed else "none"


def main() -> None:
    parser = page.parser(__doc__, PAGE)
    parser.add_argument("vehicles", nargs="*", default=VEHICLES, help="3-D quadrotor configs")
    arguments, rows = parser.parse_args(), []
    for vehicle, mode in product(arguments.vehicles, ("rates", "torque")):
        controller = Core.from_yaml(vehicle, plant="rotorpy", output_mode=mode)
        for known in (True, False):
            cells = [longest_delay(controller, rate, known) for rate in RATES]
            rows.append([vehicle, mode, "known" if known else "unknown", *cells])
            page.progress(" ".join(rows[-1]))
    header = ["Vehicle", "Mode", "Delay", *(f"{rate} Hz" for rate in RATES)]
    page.publish("margins", page.table(header, rows), arguments.write, PAGE)


if __name__ == "__main__":
    main()
