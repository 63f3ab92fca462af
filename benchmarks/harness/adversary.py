"""An adversary that looks ahead, against one certified policy at rest on the continuous plant.

It chooses the force in each micro step. In each macro step it chooses the estimate's error, and
whether that is as old as `state_age` or new. The policy is given the prediction from it.
"""

import numpy as np

from mr_vmpc.sim.lagrangian_plant import Plant

_ROUNDS = 2
_LAST = 12  # stages, in which the estimate's age is chosen


class Duel:
    """Moves are (stages, p n_q + 2 n_q): shares of the force's bound, then of the error's."""

    def __init__(self, controller):
        self._controller, problem = controller, controller.problem
        assert controller.step(problem.operating_point[: problem.n_x]).certified
        w, signals = (
            controller.planner.engine.w,
            controller.planner.engine.code.layout.limit_signals,
        )
        self.stages, kept = w.length, w.stages.kept[: w.length]
        self._path, self._gain = kept.path.y.copy(), kept.tube.gain.copy()
        centre, widths = kept.path.signals[..., signals], kept.tube.width[..., signals]
        self._widest = np.argmax(widths[-1], axis=0), np.arange(len(signals))
        self._centre, self.widths = (
            a[:, self._widest[0], self._widest[1]] for a in (centre, widths)
        )
        n_x = problem.system.n_x
        n_q, steps = problem.system.n_q, problem.grid.micro_steps
        self._kinds = np.append(np.tile(np.arange(n_q), steps), n_q + np.arange(n_x))
        self._bounds = np.append(problem.disturbance_bound, problem.estimate_error)[self._kinds]
        self._delay = round(problem.longest_prediction / problem.grid.micro_dt)
        delays = problem.settings.state_delay + problem.settings.command_delay
        self._least_delay = problem.settings.plan_lead + round(delays / problem.grid.micro_dt)

    def play(self, moves, new=()):
        """(stages, rows): how far each row of the limits is from the plan in each stage.

        That is in the micro step in which the row's tube is widest, and so binds. The estimates of
        the stages in ``new`` have no age.
        """
        controller, problem = self._controller, self._controller.problem
        n_q, n_x, rest = problem.system.n_q, problem.n_x, problem.operating_point
        plant = Plant(problem)
        plant.state, plant.first_order = rest[: 2 * n_q].copy(), rest[2 * n_q : n_x].copy()
        states, sent, rows = [rest[:n_x]] * (self._delay + 1), [rest[n_x:]] * self._delay, []
        for i, move in enumerate(moves * self._bounds):
            delay = self._least_delay if i in new else self._delay
            seen = states[-delay - 1].copy()
            seen[: 2 * n_q] += move[-2 * n_q :] * (i > 0)
            given = controller.predict(seen, np.array(sent[-delay:]))
            given[n_q : 2 * n_q] = problem.model.momentum(given[:n_q], given[n_q : 2 * n_q])
            stacked = self._path[i, n_x:] + (given - self._path[i, :n_x]) @ self._gain[i]
            forces, values = move[: -2 * n_q].reshape(-1, n_q), []
            for u, force in zip(stacked[problem.grid.input_index], forces, strict=True):
                plant.disturbance = lambda _, force=force: force
                plant.advance(u)
                states.append(np.append(plant.state, plant.first_order))
                sent.append(u)
                start, end = (problem.limits.rows @ np.append(x, u) for x in states[-2:])
                values.append(np.where(problem.limits.on_input, start, end))
            rows.append(np.array(values)[self._widest])
        return np.array(rows) - self._centre[: len(moves)]

    def responses(self):
        """(moves, stages, rows): to a small move in the second stage, scaled to a whole one."""
        pulses = np.zeros((len(self._bounds), self.stages, len(self._bounds)))
        pulses[:, 1] = 1e-3 * np.eye(len(self._bounds))
        none = self.play(0 * pulses[0])  # which strays by the stop's bias
        found = [self.play(p) if b else none for p, b in zip(pulses, self._bounds, strict=True)]
        return 1e3 * (np.array(found) - none)

    def attack(self, responses, stage, row):
        """The furthest that it pushes a row in a stage, and any row at any, over the widths.

        The signs of the responses give the best moves against the linear model, either way. Each
        that has no effect there is then tried at either extreme, for its effect by the curvature.
        Last, each of the latest estimates is made new if that helps.
        """
        effects = responses[:, stage + 1 : 0 : -1, row].T
        sizes = np.bincount(self._kinds, np.abs(effects).sum(axis=0))
        idle = (sizes < 1e-3 * sizes.sum())[self._kinds]
        moves, worst = np.sign(effects) * ~idle, 0.0

        def score(tried, new=()):
            nonlocal worst
            shares = np.abs(self.play(tried, new)) / np.maximum(self.widths[: len(tried)], 1e-9)
            worst = max(worst, shares.max())
            return shares[stage, row]

        best, sign = max((score(sign * moves), sign) for sign in (1.0, -1.0))
        moves = sign * moves
        for kind in [*np.unique(self._kinds[idle & (self._bounds > 0)])] * _ROUNDS:
            for side in (-1.0, 1.0):
                tried = moves.copy()
                tried[:, self._kinds == kind] = side
                if (tried != moves).any() and (found := score(tried)) > best:
                    moves, best = tried, found
        new = set()
        for late in range(stage, stage - _LAST, -1):
            if (found := score(moves, new | {late})) > best:
                new, best = new | {late}, found
        return best, worst
