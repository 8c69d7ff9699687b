"""Market power: owners that ask a markup above their marginal cost.

An owner weighs its sales against the demand that would take them. For each owner and each node:

    seller:  sales + rerouted out - arriving x rerouted in = Σ the owner's injections there
    cost:    conduct x (sales² / the node's slope + rerouted² / the connection's slope) / 2

These flows are imagined, and move no gas. They spread the owner's sales over the nodes whose prices move
together, so the dual of `seller` is the markup:

    markup = conduct x the owner's sales in its price zone / the slope of the zone's demand

The slopes depend on the solution. So the window is first solved without markups, and then again until the
two agree. `demand_faced.py` has what an owner expects of demand, and `search.py` the search for agreement.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pipeline.equilibrium.certificate import TOLERANCE, BetterReply, nash_warnings
from pipeline.equilibrium.components import Component, TableRows, Tabulators
from pipeline.equilibrium.components.market_power.demand_faced import Conjecture, DemandFaced
from pipeline.equilibrium.components.market_power.search import CONVERGED, MarkupRound, MarkupSearch
from pipeline.equilibrium.program import Program
from pipeline.equilibrium.program.builder import ModelBuilder, chosen_labels
from pipeline.equilibrium.window import NOISE, Outcome, SolutionReader, SolvedWindow, Window
from pipeline.errors import SolveError
from pipeline.schemas.notes import Note

if TYPE_CHECKING:
    from pipeline.equilibrium.model import MarketModel

_NO_SLOPE = 1e-8  # a node or connection that responds less than this is treated as closed
_RUNAWAY = 1e3  # times the highest competitive price


class MarketPower(Component):
    """The markups of the owners that have conduct."""

    def __init__(self, model: "MarketModel") -> None:
        super().__init__(model)
        owners, entries = self.market.owners, self.market.entries
        strategic = np.flatnonzero(owners["conduct"].any(axis=0))
        self._owners = chosen_labels(owners.names, strategic)
        self._conduct = owners["conduct"][:, strategic]
        self._accesses = np.zeros(0, np.intp)  # those of the strategic owners' sources
        if self._owners:
            owner = owners.find(self.market.sources.owners)[entries.agent]
            self._accesses = np.flatnonzero(np.isin(owner, strategic))
            self._access_owner = np.searchsorted(strategic, owner[self._accesses])
        self._unsettled: np.ndarray | bool = False  # by period of the window that is being solved
        self._previous: tuple[Window, Conjecture] | None = None

    @cached_property
    def _faced(self) -> DemandFaced:
        return DemandFaced(self.model)

    @cached_property
    def strategic_sources(self) -> np.ndarray:
        """Whether each source belongs to an owner with conduct."""
        strategic = np.zeros(len(self.market.sources), bool)
        strategic[self.market.entries.agent[self._accesses]] = True
        return strategic

    def add_to(self, builder: ModelBuilder) -> None:
        """Add each strategic owner's imagined flows, which cost nothing until their slopes are set."""
        if not self._owners:
            return
        faced = self._faced
        at_nodes = [f"{owner}|{node}" for owner in self._owners for node in faced.node_names]
        on_connections = [f"{owner}|{way}" for owner in self._owners for way in faced.connection_names]
        sales = builder.add_variables("sales", at_nodes, lower=-np.inf)
        rerouted = builder.add_variables("rerouted", on_connections, lower=0.0, upper=0.0)
        seller = builder.add_constraints("seller", at_nodes, lower=0.0, upper=0.0)
        builder.add_coefficients(seller, sales)
        by_owner = seller.reshape(len(self._owners), -1)
        builder.add_coefficients(by_owner[:, faced.tail].ravel(), rerouted)
        builder.add_coefficients(
            by_owner[:, faced.head].ravel(), rerouted, -np.tile(faced.arriving, len(self._owners))
        )
        injection = self.model.sources.injection_ids[self._accesses]
        builder.add_coefficients(
            by_owner[self._access_owner, self.market.entries.hub[self._accesses]], injection, -1.0
        )

    def _with_slopes(self, program: Program, window: Window, conjecture: Conjecture) -> Program:
        """Return the program in which owners expect these slopes."""
        conduct = self._conduct[window.span, :, None]
        weight = self.market.weight[window.span, None, None]
        quad, lower, upper = program.quad, program.lower, program.upper
        for family, slopes in zip(("sales", "rerouted"), self._faced.slopes(conjecture), strict=True):
            responds = slopes[:, None, :] > _NO_SLOPE
            cost = weight * conduct * responds / np.maximum(slopes[:, None, :], _NO_SLOPE)
            # In a period in which an owner takes prices as given, each of its hubs takes any amount.
            is_free = np.where(conduct > 0, responds, family == "sales")
            room = np.where(is_free, np.inf, 0).reshape(window.periods, -1)
            quad = program.columns.put(quad, family, cost.reshape(window.periods, -1))
            lower = program.columns.put(lower, family, 0 - room)
            upper = program.columns.put(upper, family, room)
        return replace(program, quad=quad, lower=lower, upper=upper)

    def read(self, solution: SolutionReader, outcome: Outcome) -> None:
        """Read the markup at each access, up to the hub's price, beyond which the owner sells nothing."""
        if not self._owners:
            return
        entries, periods = self.market.entries, solution.window.periods
        hub = entries.hub[self._accesses]
        at_nodes = solution.dual("seller").reshape(periods, len(self._owners), -1)
        outcome.access_markup[:, self._accesses] = np.clip(
            at_nodes[:, self._access_owner, hub], 0, outcome.price[:, hub]
        )
        outcome.unsettled[self._unsettled] = self.strategic_sources

        # A source's own markup is the least among the accesses at which it earns most.
        earned = self.model.sources.netback(outcome, solution.window.span) - outcome.access_markup
        best = entries.best(np.maximum, earned)[:, entries.agent]
        is_best = earned >= best - 10 * NOISE * np.maximum(np.abs(best), 1)
        outcome.markup[:] = entries.best(np.minimum, np.where(is_best, outcome.access_markup, np.inf))

    def with_markups(
        self, solved: SolvedWindow, solve_again: Callable[[Program], SolvedWindow]
    ) -> SolvedWindow:
        """Find markups that fit the demand that owners face, and leave them least to gain by moving."""
        if not self._owners or solved.error > TOLERANCE:
            return solved
        window = solved.window
        search = MarkupSearch(
            self._faced, lambda conjecture: solve_again(self._with_slopes(solved.program, window, conjecture))
        )
        candidate = search.converge(self._first_conjecture(solved))
        if candidate is None or self._runs_away(candidate, solved):
            raise SolveError(
                f"Markups did not settle in {self.market.calendar.span(window.first, window.periods)}. Where "
                "demand hardly falls at high prices, a large seller gains from every rise, and there is no "
                "equilibrium. Set shortage_usd_mmbtu, or lower conduct in the owners table."
            )
        if not candidate.solved.certificate.passed:
            return self._marked_unsettled(candidate, solve_again)
        candidate, replies = search.without_better_replies(candidate)
        self._previous = window, candidate.conjecture
        return _with_replies(candidate.solved, replies)

    def _first_conjecture(self, competitive: SolvedWindow) -> Conjecture:
        """Start from the previous window where the two overlap, else the guide, else competitive prices."""
        window, guide = competitive.window, self.model.guide
        outcome = competitive.outcome if guide is None else guide[window.span]
        conjecture = self._faced.conjecture_at(outcome, window.span, competitive.added)
        if self._previous is not None:
            before, converged = self._previous
            skipped = window.first - before.first
            for own, earlier in zip(vars(conjecture).values(), vars(converged).values(), strict=True):
                shared = earlier[skipped : skipped + window.periods]
                own[: len(shared)] = shared
        return conjecture

    def _marked_unsettled(
        self, nearest: MarkupRound, solve_again: Callable[[Program], SolvedWindow]
    ) -> SolvedWindow:
        """Return the nearest round, with its unsettled periods marked."""
        self._unsettled = nearest.errors > CONVERGED
        try:
            solved = solve_again(nearest.solved.program)
        finally:
            self._unsettled = False
        if not solved.certificate.passed:
            return solved
        return _with_replies(solved, solved.certificate.better_replies(range(solved.window.kept)))

    def _runs_away(self, nearest: MarkupRound, competitive: SolvedWindow) -> bool:
        """Say whether prices may be rising without limit, in a period with a buyer that has no cap.

        They may be if markups did not converge, or seemed to only because sales had all but vanished.
        """
        outcome = nearest.solved.outcome
        uncapped = np.isinf(self.market.shortage[competitive.window.span]).any(axis=1)
        soared = outcome.price.max(axis=1) > _RUNAWAY * max(competitive.outcome.price.max(), 1)
        unsettled = nearest.errors > CONVERGED
        return bool((uncapped & unsettled & (soared | (not nearest.solved.certificate.passed))).any())

    def tables(self) -> Tabulators:
        """Return the `markups` table."""
        return {"markups": self._markups}

    def _markups(self, outcome: Outcome) -> TableRows:
        sources, entries, accesses = self.market.sources, self.market.entries, self._accesses
        source = entries.agent[accesses]
        labels = {
            "source": chosen_labels(sources.names, source),
            "at": chosen_labels(entries.at, accesses),
            "owner": chosen_labels(sources.owners, source),
        }
        numbers = {
            "markup_usd_mmbtu": outcome.access_markup[:, accesses],
            "settled": outcome.unsettled[:, source] == 0,
        }
        return TableRows(labels, numbers)

    def notes(self, windows: Sequence[SolvedWindow], outcome: Outcome) -> list[Note]:
        """Warn of each owner that could gain by selling other quantities, and of unsettled markups."""
        if not self._owners:
            return []
        published = [solved.certificate for solved in windows if solved.window.kept]
        replies = [reply for certificate in published for reply in certificate.replies]
        unsettled = np.flatnonzero(outcome.unsettled.any(axis=1)).tolist()
        return nash_warnings(replies, [self.market.calendar.label(t) for t in unsettled])


def _with_replies(solved: SolvedWindow, replies: Sequence[BetterReply]) -> SolvedWindow:
    return replace(solved, certificate=replace(solved.certificate, replies=tuple(replies)))
