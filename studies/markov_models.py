"""Controlled Markov chains with known values, for the tests and the studies."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class World:
    """``kernel`` is P(s′|s,a). ``payoff`` is the mean reward by (s, a, s′).

    ``noise(rng, means)`` draws the logged rewards. A ``terminal`` state ends an episode.
    ``starts`` has the probability of each first state; without it, episodes start at 0.
    """

    kernel: np.ndarray
    payoff: np.ndarray
    discount: float
    behaviour: np.ndarray
    noise: object = None
    terminal: tuple = ()
    starts: np.ndarray | None = None

    def first_states(self, rng, size):
        if self.starts is None:
            return np.zeros(size, np.int64)
        return _pick(rng, np.tile(self.starts.cumsum(), (size, 1)))

    @property
    def rewards(self):
        return (self.kernel * self.payoff).sum(axis=2)

    def model(self, rewards=True, **policies):
        """The model file, with the uniform policy unless others are given."""
        states, actions, _ = self.kernel.shape
        policies = policies or {"uniform": np.full((states, actions), 1 / actions)}
        return {
            "states": states,
            "actions": actions,
            "discount": self.discount,
            "policies": {name: np.asarray(table).tolist() for name, table in policies.items()},
        } | ({"rewards": self.rewards.tolist()} if rewards else {})

    def values(self, policy=None):
        """V and Q of a policy, or the optimal ones, by plain value iteration."""
        values, rewards = np.zeros(len(self.kernel)), self.rewards
        while True:
            worth = rewards + self.discount * self.kernel @ values
            updated = worth.max(axis=1) if policy is None else (worth * policy).sum(axis=1)
            if np.abs(updated - values).max() <= 1e-14 * np.abs(updated).max():
                return updated, worth
            values = updated

    def truth(self, **policies):
        """The true J, V and Q of the uniform, the optimal and the given policies, by name."""
        found = {}
        everything = {"uniform": 1 / self.kernel.shape[1], "optimal": None, **policies}
        for name, policy in everything.items():
            values, worth = self.values(policy)
            found[f"J[{name}]"] = values[0] if self.starts is None else values @ self.starts
            found |= {f"V[{name}]({s})": value for s, value in enumerate(values)}
            found |= {f"Q[{name}]({s},{a})": value for (s, a), value in np.ndenumerate(worth)}
        return found

    def log(self, rng, n, length=50, behaviour=None, rewards=False):
        """Log ``n`` transitions in runs of ``length`` steps, one run after the other.

        ``behaviour(progress)`` gives π(a|s) for each run from its share of the way through.
        """
        runs = -(-n // length)
        shares = np.stack([behaviour(run / runs) for run in range(runs)]) if behaviour else None
        state, episode = self.first_states(rng, runs), np.arange(runs) * length
        steps, kernel = np.empty((length, 4, runs), np.int64), self.kernel.cumsum(axis=2)
        ends = np.isin(np.arange(len(kernel)), self.terminal)
        for step in steps:
            policy = self.behaviour[state] if shares is None else shares[np.arange(runs), state]
            action = _pick(rng, policy.cumsum(axis=1))
            following = _pick(rng, kernel[state, action])
            step[:] = state, action, following, episode
            state = np.where(ends[following], self.first_states(rng, runs), following)
            episode = episode + ends[following]
        state, action, following, episode = steps.transpose(1, 2, 0).reshape(4, -1)[:, :n]
        if not self.terminal:
            episode = episode // length
        columns = {"state": state, "action": action, "next_state": following, "episode": episode}
        if rewards:
            means = self.payoff[state, action, following]
            columns["reward"] = self.noise(rng, means) if self.noise else means
        return columns

    def vector_log(self, rng, steps, envs=8, limit=100, reset_rows=True):
        """Log environments that step together, with the ``episode`` being the environment.

        After an end comes a row that only resets, or else the last row's next state is the start.
        """
        kernel, policy = self.kernel.cumsum(axis=2), self.behaviour.cumsum(axis=1)
        state, age, rows = self.first_states(rng, envs), np.zeros(envs, np.int64), []
        resets = np.zeros(envs, np.bool_)
        for _ in range(steps):
            action, start = _pick(rng, policy[state]), self.first_states(rng, envs)
            following = np.where(resets, start, _pick(rng, kernel[state, action]))
            reward = self.payoff[state, action, following] * ~resets
            age = (age + 1) * ~resets
            terminated = np.isin(following, self.terminal)
            ended = terminated | (age == limit)
            if reset_rows:
                resets = ended
            else:
                following, age = np.where(ended, start, following), age * ~ended
            rows.append((state, action, following, reward, terminated, ended & ~terminated))
            state = following
        names = "state", "action", "next_state", "reward", "terminated", "truncated"
        columns = dict(zip(names, map(np.concatenate, zip(*rows, strict=True)), strict=True))
        return columns | {"episode": np.arange(steps * envs) % envs}


def shuffled(rng, columns, share=1.0):
    """Return a replay buffer: a share of the rows, in random order and without their episodes."""
    rows = rng.permutation(len(columns["state"]))[: round(share * len(columns["state"]))]
    return {name: column[rows] for name, column in columns.items() if name != "episode"}


def _pick(rng, cumulative):
    return (rng.random((len(cumulative), 1)) >= cumulative[:, :-1]).sum(axis=1)


def normal_noise(rng, means):
    return rng.normal(means)


def river_swim(noise=None):
    """Six states; action 0 swims left and 1 right. The behaviour goes right four times in five."""
    kernel = np.zeros((6, 2, 6))
    kernel[np.arange(6), 0, [0, 0, 1, 2, 3, 4]] = 1
    kernel[0, 1, :2], kernel[5, 1, 4:] = (0.7, 0.3), (0.7, 0.3)
    for state in range(1, 5):
        kernel[state, 1, state - 1 : state + 2] = 0.1, 0.6, 0.3
    payoff = np.zeros((6, 2, 6))
    payoff[0, 0], payoff[5, 1] = 1, 10
    return World(kernel, payoff, 0.95, np.tile([0.2, 0.8], (6, 1)), noise)


def random_world(states, actions, successors=5, spread=1.0, seed=0):
    """Random successors, and rewards with unit noise. With no ``spread`` all actions tie."""
    rng = np.random.default_rng(seed)
    kernel = np.zeros((states, actions, states))
    for row in kernel.reshape(-1, states):
        row[rng.choice(states, successors, replace=False)] = rng.dirichlet(np.full(successors, 2))
    payoff = np.broadcast_to(1 + spread * rng.normal(size=(states, actions, 1)), kernel.shape)
    return World(kernel, payoff, 0.9, np.full((states, actions), 1 / actions), normal_noise)


def gamble():
    """A walk from 0 that ends in ruin (4) or, paying 1, at the goal (5). Action 1 is bolder."""
    kernel = np.zeros((6, 2, 6))
    for state, ahead in enumerate([1, 2, 3, 5]):
        kernel[state, 0, [state, ahead, 4]] = 0.55, 0.4, 0.05
        kernel[state, 1, [ahead, 4]] = 0.7, 0.3
    kernel[4, :, 4] = kernel[5, :, 5] = 1
    payoff = np.zeros((6, 2, 6))
    payoff[:4, :, 5] = 1
    return World(kernel, payoff, 0.95, np.full((6, 2), 0.5), terminal=(4, 5))


def grid(side=12, slip=0.3, discount=0.97):
    """A walk from one corner to the other, at a cost of 1 a step. A move may slip to any side."""
    cells = np.arange(side * side)
    row, column = np.divmod(cells, side)
    kernel = np.zeros((len(cells), 4, len(cells)))
    for move, (down, right) in enumerate([(1, 0), (0, 1), (-1, 0), (0, -1)]):
        target = np.clip(row + down, 0, side - 1) * side + np.clip(column + right, 0, side - 1)
        kernel[cells, :, target] += slip / 4 + (1 - slip) * (np.arange(4) == move)
    kernel[-1], payoff = cells == cells[-1], np.full(kernel.shape, -1.0)
    payoff[-1] = 0
    behaviour = np.tile([0.27, 0.27, 0.23, 0.23], (len(cells), 1))
    return World(kernel, payoff, discount, behaviour, terminal=(len(cells) - 1,))


def clicks():
    """Two states in which the actions pay 1 with probabilities of 1% to 4%, and else nothing."""
    kernel = np.array([[[0.8, 0.2], [0.5, 0.5]], [[0.3, 0.7], [0.6, 0.4]]])
    payoff = np.broadcast_to(np.array([[0.01, 0.02], [0.04, 0.02]])[..., None], kernel.shape)
    return World(kernel, payoff, 0.9, np.full((2, 2), 0.5), lambda rng, p: rng.binomial(1, p) * 1.0)
