"""From the user's object to a verified table: try its candidates in order, and check each."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from .._errors import (
    Change,
    InversionError,
    LawWarning,
    Refusal,
    ResolutionWarning,
    log,
    log_failure,
)
from .._inputs.adapt import candidates, is_library
from .._inputs.candidates import Candidate, Context, first_law, first_refusal
from .._laws.affine import Affine
from .._laws.base import Law
from .._laws.consistency import checked, plainly_agrees, without_its_density
from .._laws.request import Request
from .._numerics.accuracy import MOST_COMPUTED_SHARE
from .._numerics.floats import LOWER, UPPER, WHOLE_LINE, Window
from .._numerics.probing import probing
from .._numerics.screen import REPORT_POINTS
from .._tables.spline import Spline
from .options import RESOLUTION_RANGE, Options
from .remedies import Remedy, as_keywords, coarser, working_change
from .spline.build import build_table
from .spline.far_values import finished
from .spline.listed import listed_table, needs_no_fit
from .spline.move import moved
from .spline.refusals import OverBudget

# A user's CDF is followed, with a warning, while its density is off by less than this in u. That
# much may be a density's rounded constants. More is a mistake, and hinv cannot tell in which.
_LARGEST_GAP = 1e-6


class Built(NamedTuple):
    """A table, and the law that it follows."""

    law: Law
    table: Spline

    def warnings(self) -> Iterator[Warning]:
        """Yield what the user must know about this table."""
        if message := self.law.consistency.message:
            yield LawWarning(f"{message} The table follows the CDF.")
        # Data that is joined by lines is as exact as its own floats.
        if self.table.float_limited and not (self.law.linear or self.law.listing()):
            low, high = self.table.float_limited
            standard = " of the standard variable, (x - loc) / scale,"
            remedy = "write the law so that this place lies near 0"
            if max(-low, high) < 1e-290:
                remedy = "sample the log of x, since x itself underflows"
            yield ResolutionWarning(
                f"For x from {low:.17g} to {high:.17g}, floats"
                f"{standard if self.law.loc_scale else ''} are too coarse for a "
                f"resolution of {self.table.u_resolution:g}. Quantiles there are within 2 ulp of "
                f"the right value. To do better, {remedy}."
            )


@dataclass(frozen=True)
class Builder:
    """The user's object and the arguments of its set-up."""

    dist: Any
    options: Options
    # The inner laws that have a table, each with its object, so that none is tabulated twice.
    components: dict[Any, Any] = field(default_factory=dict)
    trials: dict[Any, Spline | None] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, dist: Any, **arguments: Any) -> "Builder":
        """Check the arguments, by their names in `NumericalInverse`."""
        return cls(dist, Options.of(**arguments))

    @property
    def request(self) -> Request:
        """What the set-up works to."""
        return self.options.request

    def changed(self, change: Change) -> "Builder":
        """Return the builder as if the user had given other arguments."""
        return replace(self, options=self.options.changed(change))

    def asking(self, **fields: Any) -> "Builder":
        """Return the builder with other fields in its request. They are not the user's own."""
        return replace(self, options=replace(self.options, request=self.request.but(**fields)))

    def on(self, window: Window) -> "Builder":
        """Return the builder with another domain."""
        given = self.options.given | {"domain": None if window == WHOLE_LINE else window}
        return replace(self, options=replace(self.options, domain=window, given=given))

    def of_another(self, dist: Any, window: Window) -> "Builder":
        """Return the builder of a law inside this one."""
        return replace(self, dist=dist).on(window)

    def build(self) -> Built:
        """Return the law and its table, or refuse with arguments that have been tried and work."""
        with probing():
            try:
                return self._finest() if self.options.auto else self.undisputed()
            except Refusal as error:
                refusal = error
            change = working_change(self._table_size, self.options, refusal)
        fault = str(refusal) if is_library(self.dist) else f"{refusal} {refusal.advice}".rstrip()
        final = InversionError(fault)
        if change:
            remedy = Remedy(change, self.request.u_resolution)
            final = InversionError(f"{fault} {remedy.in_words(as_keywords)}")
            final._parts = fault, remedy
        cause = refusal.__cause__
        if isinstance(cause, ZeroDivisionError) and "support" not in (change or {}):
            cause.add_note(str(final))  # more likely a bug in the function than a formula's limit
            raise cause
        raise final from cause

    def candidates(self) -> Iterator[Candidate]:
        """Yield the ways to make the law, the best first."""
        return candidates(self.dist, Context(self.options.domain, self.request, self))

    def first_law(self) -> Law:
        """Return the first law that can be made, with no table and no check."""
        return first_law(self.candidates())

    def best(self, tabulate: Callable[[Law], Built] | None = None) -> Built:
        """Return the first candidate with a table and no discrepancy, or else the first table."""
        disputed: Built | None = None
        refusals: list[InversionError] = []
        was_refused = False
        for name, make, is_fallback in self.candidates():
            if is_fallback and not was_refused:
                continue
            if disputed and not is_fallback and self._has_a_wrong_density():
                return disputed._replace(law=without_its_density(disputed.law))
            try:
                built = (tabulate or self.tabulated)(make())
            except InversionError as refusal:
                if isinstance(refusal, OverBudget) and self.request.budget_given and not disputed:
                    raise
                log.debug("No table from %s: %s", name, refusal)
                refusals.append(refusal)
                was_refused = True
                continue
            if not built.law.discrepancy:
                return built
            log.debug("A discrepancy in %s: %s", name, built.law.consistency.message)
            disputed = disputed or built
            was_refused = False
        if disputed:
            return disputed
        raise first_refusal(refusals)

    def undisputed(self) -> Built:
        """Return the best table, or refuse it if the law's own functions contradict it."""
        built = self.best()
        found = built.law.discrepancy
        if not found or self.options.follows_the_cdf:
            return built
        gap = found.gap or 1.0
        if not found.library:
            if gap <= max(_LARGEST_GAP, self.request.u_resolution):
                return built
            raise Refusal(found.message)
        # No user wrote a library's functions, and so none of them is the authority.
        request = self.request
        if gap <= request.u_resolution:  # only a tail is in dispute, and ends earlier
            request = request.with_noise(found.side, gap, "its CDF and its density disagree")
        if request is self.request:
            raise Refusal(found.message, attainable=gap)
        return replace(self, options=replace(self.options, request=request)).undisputed()

    def cross_checked(self) -> Law:
        """Return a computed law by its other route, for a report."""
        afresh = Builder(self.dist, self.options)
        return afresh.asking(
            cross_check=True, limit_required=(False, False), screen_points=REPORT_POINTS
        ).first_law()

    def trial(self, change: Change) -> Spline | None:
        """Return the table under other arguments if it is sound, so that a warning can offer it."""
        if (key := tuple(change.items())) not in self.trials:
            self.trials[key] = self._trial(change)
        return self.trials[key]

    def _trial(self, change: Change) -> Spline | None:
        try:
            with probing():
                built = Builder(self.dist, self.options.changed(change)).best()
        except Exception:  # the trial took the law somewhere new, and is no remedy
            log_failure("A trial of a finer table")
            return None
        return None if built.law.discrepancy else built.table

    def tabulated(self, law: Law) -> Built:
        """Build the law's table, and check the law's consistency on its knots."""
        if isinstance(law, Affine):
            return self._moved(law)
        if (cells := law.listing()) and needs_no_fit(cells, self.request):
            return Built(law, listed_table(law, cells, self.options.order, self.request))
        table = build_table(law, self.options.order, self.request)
        lower, upper = (max(table.tail_limits[k], table.tails[k].join) for k in (LOWER, UPPER))
        request = self.request.but(tail_limits=(lower, upper))  # pieces have their own check
        if not (law.checkable and plainly_agrees(law, table.inner_knots(), request)):
            law = checked(law, table.knots, request)
        return Built(law, finished(law, table, self.request) if request.far else table)

    def _moved(self, law: Affine) -> Built:
        """Tabulate the standard law, and move its table."""
        standard, table = self.asking(
            construction_points=law.loc_scale.standard(self.request.construction_points),
            origin=-law.loc_scale.loc / law.loc_scale.scale,
        ).tabulated(law.standard)
        law = law.replace(
            consistency=standard.consistency.in_place("In the standard law"),
            source=standard.source,
            wrong_density=standard.wrong_density,
        )
        return Built(law, moved(table, law.loc_scale, law.support))

    def _has_a_wrong_density(self) -> bool:
        """On a domain a density has no known total, so only the whole law can show its fault."""
        if self.options.domain != WHOLE_LINE and is_library(self.dist):
            whole = self.on(WHOLE_LINE)
            with contextlib.suppress(InversionError):
                return whole.tabulated(next(whole.candidates()).make()).law.wrong_density
        return False

    def _table_size(self, options: Options) -> int:
        trial = replace(self, options=options)
        return (trial._finest() if options.auto else trial.undisputed()).table.intervals

    def _at(self, resolution: float) -> Built:
        return self.changed({"u_resolution": resolution}).undisputed()

    def _finest(self) -> Built:
        """Return the table at the finest power of ten, from the request's on, that succeeds."""
        failed = resolution = self.request.u_resolution
        first: Refusal | None = None
        while True:
            try:
                built = self._at(resolution)
                break
            except Refusal as refusal:
                first = first or refusal
                failed = resolution
                # The estimate is cautious, so one just past the range still earns the last try.
                attainable = refusal.attainable
                if attainable is not None and attainable <= 10 * RESOLUTION_RANGE[1]:
                    attainable = min(attainable, RESOLUTION_RANGE[1])
                if (following := coarser(resolution, attainable)) is None:
                    raise first.but(attainable=None) from first.__cause__
                resolution = following
        if first and first.attainable:  # both tries have shown a computed law's own error
            failed = max(failed, min(first.attainable, built.law.error / MOST_COMPUTED_SHARE))
        while (resolution := float(f"{resolution / 10:.0e}")) > failed:  # those that were skipped
            try:
                built = self._at(resolution)
            except Refusal:
                break
        return built
