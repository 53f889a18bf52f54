"""SciPy's classic distributions, frozen or not."""

import functools
import itertools
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._errors import InversionError, log_failure
from .._laws.base import Law, LocationScale
from .._laws.counts.lattice import Lattice
from .._laws.counts.listed import lattice_law
from .._laws.counts.weights import Weighted
from .._laws.request import Request
from .._numerics.arguments import Columns
from .._numerics.callbacks import Callback
from .._numerics.floats import EMPTY, WHOLE_LINE, Window, points_inside
from .candidates import Candidate, Context, only
from .functions import DENSITIES, MASSES, TAIL_FUNCTIONS, law_from_functions, library_candidates
from .scipy_facts import (
    ABORT_BESIDE_ZERO,
    EXPENSIVE,
    PLAIN_LOG_MASSES,
    ROUGH_CONSTANT,
    exact_log_masses,
    fact_name,
    off_zero,
    one_turn,
)
from .scipy_hooks import checked, on_integers, summed, through_hook

# A list whose partial sums are further than this from the exact ones has its own arithmetic.
_PLAIN_ROUNDING = 1e-14
_FUNCTIONS = {mark + name for name in (*TAIL_FUNCTIONS, *DENSITIES, *MASSES) for mark in ("", "_")}


class _Member(NamedTuple):
    """One law of a family, with its parameters in float64."""

    dist: Any
    family: Any
    generic: type  # the base class, whose methods a family inherits
    shapes: tuple[Any, ...]
    loc_scale: LocationScale
    support: Window
    standard_support: Window
    is_built_in: bool  # whether SciPy wrote all of it

    def has(self, name: str) -> bool:
        """Say whether the law defines the function itself, and does not inherit a generic one."""
        return self.replaces(f"_{name}") or self.replaces(name)

    def replaces(self, method: str) -> bool:
        """Say whether the family, or the frozen law, has its own version of SciPy's method."""
        own = getattr(type(self.family), method, None) is not getattr(self.generic, method, None)
        if own or self.is_built_in:
            return own
        return method in vars(self.family) or _frozen_replaces(self.dist, method)

    @property
    def is_discrete(self) -> bool:
        """Whether the law is one of atoms."""
        return self.generic is sys.modules["scipy.stats"].rv_discrete

    def public(self, name: str) -> Callable[[Any], Any]:
        """Return a public method as a function of x alone."""
        if _frozen_replaces(self.dist, name):
            return getattr(self.dist, name)
        method = getattr(self.family, name)
        loc, scale = self.loc_scale
        if self.loc_scale == (0, 1):
            return lambda x: method(x, *self.shapes)
        place = {"loc": loc} if self.is_discrete else {"loc": loc, "scale": scale}
        return lambda x: method(x, *self.shapes, **place)


def _frozen_replaces(dist: Any, method: str) -> bool:
    module = getattr(getattr(dist, method, None), "__module__", "scipy.") or ""
    return not module.startswith("scipy.") and dist is not family_of(dist)


def is_scipy(dist: Any) -> bool:
    """Recognise a classic distribution. If SciPy's stats is not loaded, this cannot be one."""
    stats = sys.modules.get("scipy.stats")
    return stats is not None and isinstance(
        dist, (stats.rv_continuous, stats.rv_discrete, stats.distributions.rv_frozen)
    )


def family_of(dist: Any) -> Any:
    frozen = sys.modules["scipy.stats"].distributions.rv_frozen
    return dist.dist if isinstance(dist, frozen) else dist


def scipy_name(dist: Any) -> str:
    """Return a name such as ``gamma(2.5, scale=3)``."""
    family = family_of(dist)
    name = family.name if family.name not in (None, "Distribution") else type(family).__name__
    words = [f"{value}" for value in getattr(dist, "args", ())]
    words += [f"{key}={value}" for key, value in getattr(dist, "kwds", {}).items()]
    return f"{name}({', '.join(words)})"[:200]


def is_library(dist: Any) -> bool:
    """Say whether this is one of SciPy's own laws, with no function of the user's in it."""
    if not (is_scipy(dist) and fact_name(family := family_of(dist))):
        return False
    if not _FUNCTIONS.isdisjoint(vars(family)):
        return False
    is_stock = type(dist).__module__.startswith("scipy.") and _FUNCTIONS.isdisjoint(vars(dist))
    return is_stock or not any(_frozen_replaces(dist, name) for name in _FUNCTIONS)


def standard_form(dist: Any) -> tuple[Any, LocationScale] | None:
    """Return a continuous law's standard form, if it has a loc or a scale that only move it."""
    member = member_of(dist)
    if (
        member.is_discrete
        or member.loc_scale == (0, 1)
        or any(map(member.replaces, ("cdf", "pdf")))
    ):
        return None
    return member.family(*member.shapes), member.loc_scale


def member_of(dist: Any) -> _Member:
    """Return the law with its parameters, or refuse those."""
    family = family_of(dist)
    if family is dist and family.numargs:
        raise InversionError(
            f"`{family.name}` needs its parameters ({family.shapes}). "
            f"Freeze it first, as in {family.name}({family.shapes})."
        )
    support = standard = checked_support(dist, scipy_name(dist))
    names = (family.shapes or "").replace(",", " ").split()
    given = dict(zip([*names, "loc", "scale"], getattr(dist, "args", ()), strict=False))
    given |= getattr(dist, "kwds", {})
    loc, scale = loc_scale = LocationScale(float(given.get("loc", 0)), float(given.get("scale", 1)))
    shapes = tuple(_in_float64(given[name]) for name in names)
    # The frozen law's own support serves, unless it was moved or computed in a narrow type.
    if loc_scale != (0, 1) or any(isinstance(v, (np.generic, np.ndarray)) for v in given.values()):
        standard = checked_support(family, scipy_name(dist), *shapes)
        if not _frozen_replaces(dist, "support"):
            support = standard[0] * scale + loc, standard[1] * scale + loc
    stats = sys.modules["scipy.stats"]
    generic = stats.rv_discrete if isinstance(family, stats.rv_discrete) else stats.rv_continuous
    return _Member(dist, family, generic, shapes, loc_scale, support, standard, is_library(dist))


def _in_float64(shape: Any) -> Any:
    """SciPy would do part of its arithmetic in a parameter's own narrow type."""
    if not isinstance(shape, (np.generic, np.ndarray)) or shape.dtype.kind not in "fiu":
        return shape
    return np.asarray(shape, np.float64 if shape.dtype.kind == "f" else np.int64)[()]


def candidates(dist: Any, context: Context) -> Iterable[Candidate]:
    """Adapt the distribution through the functions that its family really has."""
    member = member_of(dist)
    if not member.is_discrete:
        return _continuous(member, context)
    if hasattr(member.family, "xk"):
        return only(_listed_law, member.family, member.loc_scale.loc)(context)
    return only(lattice_law, _lattice(member))(context)


def _continuous(member: _Member, context: Context) -> Iterator[Candidate]:
    loc, scale = member.loc_scale
    name = fact_name(member.family)
    window = context.window
    own = [function for function in TAIL_FUNCTIONS if member.has(function)]
    densities = [function for function in DENSITIES if member.has(function)]
    if "cdf" not in own and densities:  # the inherited cdf is a rough quadrature for each point
        own = []
    if not own + densities:
        raise InversionError(
            f"{scipy_name(member.dist)} defines neither `_cdf` nor `_pdf`. Give it one."
        )
    low, high = member.support
    if turn := one_turn(name, loc, scale, window):
        low, high = turn
        own = [] if turn == window else own  # the CDF climbs from 0 to 1 on one turn only
    edges = loc + scale * np.asarray(getattr(member.family, "_hbins", EMPTY), dtype=np.float64)
    # Part of a turn has no known total, so its support is left open.
    support = (-np.inf, np.inf) if turn == window else (low, high)

    def by_hooks(compare: bool) -> Iterable[Candidate]:
        functions = {
            each: _function(member, each, (low, high), compare=compare or each == "cdf")
            for each in own + densities
        }
        if name in ABORT_BESIDE_ZERO:
            functions |= {each: off_zero(functions[each], scale) for each in densities}
        if not member.is_built_in:
            form = functools.partial(law_from_functions, breakpoints=edges, normalised=True)
            return only(form, functions, support)(context)
        expensive = EXPENSIVE.get(name, ())
        exact = name not in ROUGH_CONSTANT
        return library_candidates(
            functions, support, context, breakpoints=edges, expensive=expensive, normalised=exact
        )

    # With a whole law's CDF in the lead, the set-up holds the other hooks against that one. So only
    # later candidates need the expensive public call that shows whether each hook is sound.
    cdf_leads = "cdf" in own and name not in EXPENSIVE and window == WHOLE_LINE
    yield from itertools.islice(by_hooks(compare=not cdf_leads), 1)
    yield from itertools.islice(by_hooks(compare=True), 1, None)


def _function(
    member: _Member, name: str, support: Window, *, compare: bool
) -> Callable[[Any], Any]:
    """Return a function of x by the hook or by the public method, whichever is sound."""
    public = member.public(name)
    if member.replaces(name):
        return public
    direct = through_hook(
        member.family, name, member.shapes, member.loc_scale, member.standard_support
    )
    if direct is None:
        return public
    if member.is_built_in:
        return checked(direct, public, compare=compare)
    try:
        public(points_inside(support))
    except Exception:  # SciPy hands the hook an array, even for one float
        log_failure("SciPy's public method")
        return direct
    return public


def checked_support(dist: Any, name: str, *shapes: Any) -> Window:
    """Return the support of a SciPy object, which also shows what is wrong with its parameters."""
    low, high = dist.support(*shapes)
    if np.ndim(low) or np.ndim(high):
        raise InversionError(
            f"{name} has array-valued parameters, of shape {np.shape(low)}, so it is many laws. "
            "Build one generator for each, with scalar parameters, or a hinv.Family over the "
            "range of the parameter that varies."
        )
    if not low <= high or low == np.inf or high == -np.inf:
        raise InversionError(
            f"{name} has invalid parameters: SciPy gives its support as ({low}, {high}). "
            "Check each parameter's range; a scale must be positive."
        )
    return float(low), float(high)


def _lattice(member: _Member) -> Lattice:
    standard = member._replace(dist=member.family, loc_scale=LocationScale(0.0, 1.0))
    low, high = member.standard_support
    shift = member.loc_scale.loc
    built_in = member.is_built_in
    if built_in and (plain := PLAIN_LOG_MASSES.get(member.family.name)):
        logpmf = Callback("logpmf", lambda k: plain(k, *member.shapes))
        return Lattice(None, logpmf, (low, high), shift, normalised=False, library=True)

    masses = on_integers(member.family, "pmf", member.shapes)

    def bound(name: str) -> Callback:
        public = standard.public(name)
        if not built_in or standard.replaces(name):
            return Callback(name, public)
        # Only integers of the support are ever asked, and the masses must add up to 1.
        hook = masses if name == "pmf" else on_integers(member.family, name, member.shapes)
        if name == "cdf" and not standard.has("cdf"):
            hook = functools.partial(summed, masses, low)
        return Callback(name, checked(hook, public, compare=False))

    lattice = Lattice(
        pmf=bound("pmf") if standard.has("pmf") or not standard.has("logpmf") else None,
        logpmf=bound("logpmf") if standard.has("logpmf") else None,
        support=(low, high),
        shift=shift,
        cdf=bound("cdf") if standard.has("cdf") or low > -np.inf else None,
        sf=bound("sf") if standard.has("sf") else None,
        cdf_is_summed=not standard.has("cdf"),
        library=built_in,
    )
    exact = built_in and exact_log_masses(member.family.name, *member.shapes)
    return replace(lattice, pmf=None, logpmf=exact) if exact else lattice


def _listed_law(family: Any, loc: float, window: Window, _: Request) -> Law:
    """Take the probabilities as SciPy sums them, in `pk`'s own type, so that ppf(cdf(k)) is k."""
    values = Columns({"xk": family.xk}).exact("xk") + loc
    below = np.cumsum(family.pk).astype(np.float64).clip(max=1)
    weights = np.asarray(family.pk, dtype=np.float64)
    below[np.flatnonzero(weights)[-1] :] = 1
    if np.abs(below - np.cumsum(weights, dtype=np.longdouble)).max() > _PLAIN_ROUNDING:
        weights = np.diff(below, prepend=0)
    law = Weighted(values, weights, window)
    if not np.array_equal(law.atoms, values[weights > 0]):
        return law
    return law.with_cdf(below[weights > 0])
