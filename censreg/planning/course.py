"""The exact course of a test: legs between the times at which its rules change, and what they add up to."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import special, stats

from censreg.numerics import Array, find_root
from censreg.planning.clock import Clock
from censreg.planning.parameters import Parameters
from censreg.planning.ranks import Weights, failure_chances, likely_ranks, rank_integrals, walk
from censreg.schemes import ProgressiveInterval
from censreg.schemes.rules import Binomial, Random
from censreg.schemes.time_driven import TimeDriven


@dataclass
class Leg:
    """A stretch of the test under one rule. Hazards are those of an item: a unit, or a first-failure group."""

    start: float
    length: float
    end_time: float
    n: int
    weights: Weights
    #: Chance that the test lasts until `end_time`, and that it goes on after it.
    reaches_end: float
    goes_on: float = 0.0

    def running(self, hazard: Array) -> Array:
        """Chance that the test is still on, this far into the leg."""
        return failure_chances(self.n, np.arange(len(self.weights.running)), hazard[..., None]) @ self.weights.running


def exact_work(scheme: Any) -> float:
    """Roughly the operations needed to follow a plan whose withdrawals are not known in advance; else zero."""
    if isinstance(scheme, TimeDriven):
        return 0.0
    rule, n, failures = scheme._withdrawal, scheme._n, scheme._failures
    if isinstance(rule, Random):
        spare = n - failures + 1
        return n * spare * (failures + max(failures, 50) * spare / 100) if spare > 1 else 0.0
    return 0.0 if rule.until == np.inf else n * failures * np.count_nonzero(rule.planned)


class Course:
    """What a plan gives under a distribution, by quadrature."""

    def __init__(self, scheme: Any, clock: Clock) -> None:
        self.scheme, self.clock, self.group_size = scheme, clock, scheme._group_size
        self.inspected = isinstance(scheme, ProgressiveInterval)
        self.legs: list[Leg] = []
        self._count_chances = np.zeros(scheme._n + 1)
        if isinstance(scheme, TimeDriven):
            self._follow_times()
        else:
            self._follow_failures()

    def _run(self, rates: Array, state: Array, until: float, mixing: Array | None = None) -> Array:
        """Add the leg that ends at the time `until`; return the chance of each stage then."""
        start = self.clock.hazard_by(self.legs[-1].end_time) * self.group_size if self.legs else 0.0
        length, n = self.clock.hazard_by(until) * self.group_size - start, int(rates[state > 0].max())
        chances = None
        if length < np.inf:
            chances = failure_chances(n, np.arange(likely_ranks(n, length)[1] + 1 if length else 1), length)
            chances = (chances / chances.sum())[:n]
        weights, state = walk(rates, state, n, chances, mixing)
        state = np.where(state > 1e-190, state, 0.0)
        self.legs.append(Leg(start, length, until, n, Weights(*(x.sum(axis=1) for x in weights)), state.sum()))
        return state

    def _follow_failures(self) -> None:
        n, stop, rule = self.scheme._n, self.scheme._stop, self.scheme._withdrawal
        failures, mixing = stop.failures, None
        if isinstance(rule, Random):
            # One column for each number of items that can still be spared.
            spare = np.arange(n - failures + 1)
            rates, mixing = np.arange(failures, 0.0, -1)[:, None] + spare, _spare_transitions(rule, spare)
        else:
            withdrawn = np.pad(rule.planned, (1, n - len(rule.planned))).cumsum()
            rates = n - np.arange(n + 1.0) - withdrawn
            rates = rates[rates > 0, None]
        state = np.zeros(rates.shape)
        state[0, -1] = 1.0
        # Until each time the test runs on while it has fewer failures than the count beside it.
        rules = [(stop.min_time, len(rates)), (min(stop.max_time, rule.until), failures)]
        rules.append((np.inf, stop.min_failures if rule.until == np.inf else failures))
        for until, count in rules[stop.min_time == -np.inf :]:
            self._count_chances[count : len(state)] += state[count:].sum(axis=1)
            rates, state = rates[:count], state[:count]
            if not (before := state.sum()):
                break
            if self.legs:
                self.legs[-1].goes_on = before
                if rule.until != np.inf:
                    rates, state = _without_withdrawals(rates, state)
            state = self._run(rates, state, until, mixing)
            self._count_chances[count] += max(before - state.sum(), 0.0)

    def _follow_times(self) -> None:
        n = self.scheme._n
        alive, state = np.arange(n, 0.0, -1), np.eye(n, 1)
        for stage, until in enumerate(self.scheme.times):
            state = self._run(alive[:, None], state, until)
            gone = (n - alive + self.scheme._leaving(stage, alive)).astype(int)
            state = np.bincount(gone, state[:, 0], n + 1)[:n, None].astype(float)
            self.legs[-1].goes_on = state.sum()
            if not state.any():
                break

    def failures(self) -> float:
        """Expected failures."""
        total = 0.0
        for leg in self.legs:
            ranks = np.arange(len(leg.weights.at_risk))
            total += leg.weights.at_risk / (leg.n - ranks) @ special.bdtrc(ranks, leg.n, -np.expm1(-leg.length))
        return total

    def fewer_than(self, needed: int) -> float:
        """Chance that the test ends with fewer failures than `needed`."""
        if needed > self.scheme._n:
            return 1.0
        if not isinstance(self.scheme, TimeDriven):
            return min(self._count_chances[:needed].sum(), 1.0)
        # For each number still on test, the chances of each count of failures so far.
        paths: dict[int, Array] = {self.scheme._units: np.eye(1, needed)[0]}
        for stage, leg in enumerate(self.legs):
            following: dict[int, Array] = defaultdict(lambda: np.zeros(needed))
            for alive, so_far in paths.items():
                counts = np.arange(min(needed - int(np.argmax(so_far > 0)), alive + 1))
                chances = failure_chances(alive, counts, min(leg.length, 1e4))
                left = (alive - counts - self.scheme._leaving(stage, alive - counts)).astype(int)
                for count in np.flatnonzero(chances > 1e-300):
                    following[left[count]][count:] += chances[count] * so_far[: needed - count]
            paths = {alive: so_far for alive, so_far in following.items() if so_far.any()}
        return min(sum(so_far.sum() for so_far in paths.values()), 1.0)

    def _times(self, leg: Leg, hazard: Array) -> Array:
        return self.clock.times((leg.start + hazard[:, None]) / self.group_size)

    def duration(self) -> float:
        """Expected duration, given that it is finite."""
        total, growth = 0.0, np.array([self.clock.growth / self.group_size])
        for leg in self.legs:
            ending, lasts = leg.weights.ending, leg.weights.running[0] if self.inspected else leg.reaches_end
            if lasts > leg.goes_on:
                total += leg.end_time * (lasts - leg.goes_on)
            if leg.length > 0 and ending.any() and not self.inspected:
                means = rank_integrals(leg.n, len(ending), leg.length, partial(self._times, leg), growth)[:, 0]
                total += ending[ending > 0] @ means[ending > 0]
        return total

    def duration_quantile(self, level: float) -> float:
        """The time by which the test has ended with probability `level`."""
        leg = next(leg for leg in self.legs if leg.goes_on <= 1 - level)
        if self.inspected or leg.reaches_end >= 1 - level:
            return leg.end_time
        guess = np.log([min(leg.length, 1.0)])
        root = find_root(lambda x: 1 - level - leg.running(np.minimum(np.exp(x), leg.length)), guess, reach=700.0)
        return min(float(self._times(leg, np.exp(root))[0, 0]), leg.end_time)

    def information(self, parameters: Parameters) -> Array:
        """Expected information, in the entries where it is finite."""
        if self.inspected:
            each = parameters.inspection_information(np.array([leg.end_time for leg in self.legs]))
            return np.tensordot([leg.weights.at_risk[0] for leg in self.legs], each, 1)
        total = np.zeros((len(parameters.free),) * 2)
        for leg in self.legs:
            if leg.length > 0:
                at_risk = leg.weights.at_risk
                each = parameters.rank_information(leg.n, len(at_risk), self.group_size, leg.start, leg.length)
                total += np.tensordot(at_risk[at_risk > 0], each[at_risk > 0], 1)
        return total


def _spare_transitions(rule: Random, spare: Array) -> Array:
    """Chance that a random withdrawal leaves each number to spare (columns), from each number (rows)."""
    before, after = spare[:, None], spare[None, :]
    if isinstance(rule, Binomial):
        return stats.binom.pmf(before - after, before, rule.p)
    return (after <= before) / (before + 1)


def _without_withdrawals(rates: Array, state: Array) -> tuple[Array, Array]:
    """Give a column to each number withdrawn so far, in which no one else is withdrawn."""
    stage = np.arange(len(rates))
    kept, column = np.unique(rates[:, 0] + stage, return_inverse=True)
    start = np.zeros((len(rates), len(kept)))
    start[stage, column] = state[:, 0]
    return kept - stage[:, None], start


def fewest_in_the_tail(scheme: Any, clock: Clock) -> float:
    """The fewest units on test while the plan waits into the end of life; inf if the clock always stops it first."""
    if isinstance(scheme, TimeDriven):
        assert scheme.times is not None
        return 1.0 if clock.hazard_by(scheme.times[-1]) == np.inf else np.inf
    n, stop, rule = scheme._n, scheme._stop, scheme._withdrawal
    if clock.hazard_by(stop.min_time) == np.inf:
        return 1.0
    awaited = stop.failures if clock.hazard_by(stop.max_time) == np.inf else stop.min_failures
    if not awaited:
        return np.inf
    if isinstance(rule, Random):
        withdrawn = n - awaited if awaited > 1 and getattr(rule, "p", 1) > 0 else 0
    else:
        withdrawn = sum(rule.planned[: awaited - 1]) if clock.hazard_by(rule.until) > 0 else 0
    return (n - (awaited - 1) - withdrawn) * scheme._group_size


def units_at_threshold(scheme: Any, clock: Clock) -> float:
    """The units still on test when failures become possible."""
    if not isinstance(scheme, TimeDriven):
        return scheme._units if clock.hazard_by(scheme._stop.max_time) > 0 or scheme._stop.min_failures else 0
    alive = scheme._units
    for stage, time in enumerate(scheme.times or ()):
        if clock.hazard_by(time) == 0:
            alive -= scheme._leaving(stage, alive)
    return alive
