"""Binomial trees, of which only the band that the spot can plausibly reach is computed.

The usual tree is that of Cox, Ross and Rubinstein (1979). The other is centred on the forward.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import ArrayModule, Floats, Ints, Mask
from gpupricer.backends.base import Backend
from gpupricer.backends.plans import TreePlan
from gpupricer.engine.job import Job, in_groups, route
from gpupricer.kernels.formulas.exercise import is_held_to_expiry
from gpupricer.methods.base import Method, require_choice, require_count
from gpupricer.methods.grids.reach import dividend_depth
from gpupricer.methods.grids.readout import Reading, by_bumping, european_vega_rho, finish, read_window
from gpupricer.methods.grids.time_steps import tree_legs
from gpupricer.model.contracts import Contracts, in_error_units
from gpupricer.model.payoffs import payoff_of
from gpupricer.status import Status

MOST_STEPS = 1_000_000
# The band's half width, of which up to 1.5 is lost to rounding the drift. Values are all but linear out there.
_DEVIATIONS = 7
# Nodes kept on each side of the root, so that even level 0 can be interpolated.
_MARGIN = 2
_MOST_DIVIDEND_NODES = 1 << 15
# Node spots are products of many factors, so one that is on a strike in theory misses it by rounding.
_ON_STRIKE = 1e-10
_LARGEST_EXPONENT = 600


class Moves(NamedTuple):
    log_down: Floats
    log_spacing: Floats
    up_probability: Floats
    discount: Floats


@dataclass(frozen=True)
class Binomial(Method):
    """A recombining binomial tree. Dividends and Bermudan dates move to the nearest level.

    Attributes:
        steps: levels after the root.
        lattice: "crr" has up = exp(σ√Δt) = 1 / down, and needs Δt < σ² / (r - q)².
            "forward" has up, down = exp((r - q)Δt ± σ√Δt), and no such limit.
    """

    steps: int = 1000
    lattice: str = "crr"

    _name = "binomial"
    _grain = 64

    def __post_init__(self) -> None:
        require_count("steps", self.steps, 1, MOST_STEPS)
        require_choice("lattice", self.lattice, ("crr", "forward"))

    def _moves(self, contracts: Contracts) -> Moves:
        step = contracts.expiry / self.steps
        jump, growth = contracts.volatility * np.sqrt(step), contracts.carry * step
        log_down = -jump if self.lattice == "crr" else growth - jump
        up_probability = np.expm1(growth - log_down) / np.expm1(2 * jump)
        return Moves(log_down, 2 * jump, up_probability, np.exp(-contracts.rate * step))

    def _value(self, contracts: Contracts, job: Job) -> Floats:
        return route(contracts, job, (~self._refuse_misfits(contracts, job), self._value_supported))

    def _refuse_misfits(self, contracts: Contracts, job: Job) -> Mask:
        moves = self._moves(contracts)
        probability = moves.up_probability
        improper = ~((probability > 0) & (probability < 1))
        needed = np.floor(contracts.expiry * (contracts.carry / contracts.volatility) ** 2) + 1
        template = (
            f"with steps={self.steps} the tree's up probability is {{probability:.4g}}, outside (0, 1), because the "
            "volatility is small beside the rate less the yield; use at least {needed:.0f} steps, or lattice='forward'"
        )
        job.refuse(contracts, improper, Status.UNSTABLE, template, probability=probability, needed=needed)
        total_volatility = contracts.total_volatility
        exponent = (
            total_volatility**2 / 2 + (_DEVIATIONS + 2) * total_volatility + np.abs(contracts.carry) * contracts.expiry
        )
        too_wide = (exponent > _LARGEST_EXPONENT) | (self._dividend_nodes(contracts, moves) > _MOST_DIVIDEND_NODES)
        template = "a tree cannot span the spots that this volatility and these dividends lead to; use method='auto'"
        return improper | job.refuse(contracts, too_wide & ~improper, Status.UNSUPPORTED, template)

    def _value_supported(self, contracts: Contracts, job: Job) -> Floats:
        def value_group(group: Contracts, is_vanilla: int, *shape: int) -> Floats:
            first, last = self._band(*shape)
            work = int((last - first).sum()) * job.marches // 3  # a node of a tree is cheap
            task = partial(self._solve, first=first, last=last, is_vanilla=bool(is_vanilla), greeks=job.greeks)
            return job.backend.in_chunks(task, group, job.backend.tree_footprint(first, last), work)

        scaled = in_error_units(contracts)
        values = in_groups(scaled, np.vstack([scaled.is_vanilla, self._band_shape(scaled)]), value_group)
        return finish(contracts, Reading(*values), job, "use more steps, or method='auto'")

    def _dividend_nodes(self, contracts: Contracts, moves: Moves) -> Floats:
        return dividend_depth(in_error_units(contracts), 4.5) / moves.log_spacing

    def _band_shape(self, contracts: Contracts) -> Ints:
        """The arguments of `_band`, rounded so that most contracts share them and can march in lockstep."""
        moves = self._moves(contracts)
        up = moves.up_probability
        # Weighted by the spot, as a call's value is, paths drift higher.
        weighted_up = up / (up + (1 - up) * np.exp(-moves.log_spacing))
        low, high = (2 * np.array([up, weighted_up]) - 1) * np.sqrt(self.steps)
        depth = self._dividend_nodes(contracts, moves)
        extra = np.where(depth > 0, 2 ** np.ceil(np.log2(np.maximum(depth, 16))), 0)
        return np.array([3 * np.rint(low / 3), 3 * np.rint(high / 3), extra], dtype=np.intp)

    def _band(self, low_drift: int, high_drift: int, extra_below: int) -> tuple[Ints, Ints]:
        """The first and last node of each level. The drifts are in standard deviations at expiry."""
        level = np.arange(self.steps + 1)
        low, high = np.clip(0.5 + np.array([low_drift, high_drift]) / (2 * np.sqrt(self.steps)), 0, 1)
        spread = _DEVIATIONS * np.sqrt(level) / 2
        first = np.maximum(np.floor(low * level - spread), 0) - _MARGIN - extra_below
        last = np.minimum(np.ceil(high * level + spread), level) + _MARGIN
        return first.astype(np.intp), last.astype(np.intp)

    def _plan(self, contracts: Contracts, first: Ints, last: Ints, is_vanilla: bool, xp: ArrayModule) -> TreePlan:
        moves = self._moves(contracts)
        up_weight = moves.discount * moves.up_probability
        terms = np.array([contracts.spot, moves.log_down, moves.log_spacing, moves.discount - up_weight, up_weight])
        spot, log_down, log_spacing, down_weight, up_weight = xp.asarray(terms)
        payoff = payoff_of(contracts).widened(0 if is_vanilla else _ON_STRIKE).moved_to(xp)
        return TreePlan(
            first,
            last,
            spot,
            log_down,
            log_spacing,
            down_weight,
            up_weight,
            payoff,
            is_vanilla,
            xp.asarray(contracts.is_american),
            tree_legs(contracts, self.steps),
        )

    def _whole_tree(self, contract: Contracts) -> TreePlan:
        """The plan for one contract in error units, with no node left out."""
        first, last = self._band(-2 * self.steps, 2 * self.steps, int(self._band_shape(contract)[2, 0]))
        return self._plan(contract, first, last, bool(contract.is_vanilla[0]), np)

    def _solve(
        self, contracts: Contracts, backend: Backend, first: Ints, last: Ints, is_vanilla: bool, greeks: bool
    ) -> Floats:
        def read(variant: Contracts) -> Reading:
            values = backend.march_tree(self._plan(variant, first, last, is_vanilla, backend.xp))
            ups = np.arange(-_MARGIN, _MARGIN + 1)
            spots = variant.spot * np.exp(np.outer(ups, self._moves(variant).log_spacing))
            return read_window(variant, spots, backend.download(values[-len(ups) :]))

        def price_in_phase(bumped: Contracts) -> Floats:
            """A tree's error saws as the strike moves among the last nodes, so the spot moves to keep it in place."""
            old, new = self._moves(contracts), self._moves(bumped)
            ups_to_strike = (np.log(contracts.strike / contracts.spot) - self.steps * old.log_down) / old.log_spacing
            shift = self.steps * (old.log_down - new.log_down) + ups_to_strike * (old.log_spacing - new.log_spacing)
            move = np.where(np.abs(shift) < contracts.total_volatility / 10, contracts.spot * np.expm1(shift), 0.0)
            moved = read(bumped._replace(spot=contracts.spot + move))
            return moved.price - move * (reading.delta + move * reading.gamma / 2)

        reading = read(contracts)
        if greeks:
            vega, rho = by_bumping(contracts, reading.price, price_in_phase)
            # Only one strike can be kept in phase, but a European payoff's vega and rho follow from its other Greeks.
            is_european = is_held_to_expiry(contracts) & ~contracts.has_dividends
            slope = contracts.spot * reading.delta
            curvature = contracts.spot**2 * reading.gamma
            implied = european_vega_rho(contracts, reading.price, slope, curvature)
            vega, rho = np.where(is_european, implied, [vega, rho])
            reading = reading._replace(vega=vega, rho=rho)
        return np.array(reading)
