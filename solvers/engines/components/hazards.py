"""The hazard of any life law, far into its tail."""

from __future__ import annotations

import functools
import math

import numpy as np
from scipy import special

from smod.compiler.laws.compound import Mixture, Shifted
from smod.compiler.laws.families import Gamma, Lognormal, Uniform, Weibull
from smod.compiler.laws.law import Fixed, Floats, Law
from smod.compiler.laws.phase_type import PhaseType
from smod.solvers.refusals import OutOfReachError

_FAINT = 1e-280  # a survival below this is about to underflow
_LOWER_TAILS = np.array([1e-14, 1e-11, 1e-8, 1e-6, 1e-4, 1e-3, 0.01, 0.05, 0.2, 0.5])
_UPPER_TAILS = np.array([0.2, 0.05, 0.01, 1e-3, 1e-5, 1e-8, 1e-12, 1e-17])


def cumulative(law: Law, ages: Floats) -> Floats:
    """Minus the logarithm of the survival."""
    if isinstance(law, Weibull):
        return (ages / law.scale) ** law.shape
    if isinstance(law, Lognormal):
        return np.asarray(-special.log_ndtr((law.mu - np.log(ages)) / law.sigma))
    if isinstance(law, Shifted):
        return cumulative(law.law, np.maximum(ages - law.shift, 0))
    failed, left = law.cdf(ages), law.survival(ages)
    found = np.where(failed < 0.5, -np.log1p(-failed), -np.log(left))
    if (far := (left < _FAINT) & (ages < math.inf)).any():
        found[far] = _far_tail(law, ages[far])
    return found


def _far_tail(law: Law, ages: Floats) -> Floats:
    if isinstance(law, Gamma):
        x = ages / law.scale
        return np.asarray(x - law.shape * np.log(x) + math.lgamma(law.shape) + np.log(_gamma_fraction(law.shape, x)))
    if isinstance(law, Mixture):
        parts = [math.log(weight) - cumulative(part, ages) for weight, part in law.components()]
        return np.asarray(-np.logaddexp.reduce(parts))
    if isinstance(law, PhaseType):
        return _phase_tail(law, ages)
    if (ages < law.upper_quantile(np.zeros(1))).any():
        raise OutOfReachError("the unit gets older than the tail of its life law can be computed")
    return np.full(ages.shape, math.inf)


def _gamma_fraction(shape: float, x: Floats) -> Floats:
    """Legendre's continued fraction for x^shape exp(-x) over the upper incomplete gamma function."""
    found = x + 81 - shape
    for level in range(40, 0, -1):
        found = x + 2 * level - 1 - shape - level * (level - shape) / found
    return found


def _phase_tail(law: PhaseType, ages: Floats) -> Floats:
    found = np.empty(ages.shape)
    for place, age in enumerate(ages.tolist()):
        found[place] = -_log_survival(law, age)
    return found


def _log_survival(law: PhaseType, age: float) -> float:
    """Squares the transition matrix, and keeps its size apart so that nothing underflows."""
    from scipy.linalg import expm

    generator = _generator(law)
    halvings = max(math.ceil(math.log2(age * np.abs(generator).max())), 0)
    matrix, logarithm = np.maximum(expm(generator * (age / 2.0**halvings)), 0), 0.0
    for _ in range(halvings):
        matrix = matrix @ matrix
        logarithm = 2 * logarithm + math.log(size := matrix.max())
        matrix /= size
    return logarithm + math.log((law.initial @ matrix).sum())


def _generator(law: PhaseType) -> Floats:
    return np.asarray(law.rates - np.diag(law.rates.sum(axis=1) + law.exits))


def gained(law: Law, ages: Floats, runs: Floats) -> Floats:
    """The hazard that adds up during a run from an age."""
    if isinstance(law, Weibull):
        return np.asarray(cumulative(law, ages + runs) * -np.expm1(-law.shape * np.log1p(runs / ages)))
    return np.nan_to_num(cumulative(law, ages + runs) - cumulative(law, ages), nan=math.inf, posinf=math.inf)


def rate(law: Law, ages: Floats) -> Floats:
    """The hazard rate at positive, finite ages."""
    if isinstance(law, Weibull):
        return law.shape / law.scale * (ages / law.scale) ** (law.shape - 1)
    if isinstance(law, Gamma):
        x = ages / law.scale
        near = np.exp(law.shape * np.log(x) - x - math.lgamma(law.shape) + cumulative(law, ages))
        return np.asarray(np.where(law.survival(ages) < _FAINT, _gamma_fraction(law.shape, x), near) / ages)
    if isinstance(law, Lognormal):
        standard = (np.log(ages) - law.mu) / law.sigma
        return np.asarray(math.sqrt(2 / math.pi) / special.erfcx(standard / math.sqrt(2)) / (law.sigma * ages))
    if isinstance(law, Uniform):
        return np.where(ages < law.low, 0, 1 / np.maximum(law.high - ages, 0))
    if isinstance(law, Shifted):
        return np.where(ages > law.shift, rate(law.law, np.abs(ages - law.shift)), 0)
    if isinstance(law, Mixture):
        total = cumulative(law, ages)
        shares = [(weight * np.exp(total - cumulative(part, ages)), part) for weight, part in law.components()]
        return np.asarray(sum(np.where(share > 0, share * rate(part, ages), 0) for share, part in shares))
    near, far = (cumulative(law, ages * (1 + step)) - cumulative(law, ages * (1 - step)) for step in (1e-4, 2e-4))
    return (8 * near - far) / (12e-4 * ages)


def first_rate(law: Law) -> float:
    """The hazard rate of a new unit."""
    if isinstance(law, Weibull | Gamma):
        return _by_shape(1 - law.shape, 1 / law.scale)
    if isinstance(law, Mixture):
        return sum(weight * first_rate(part) for weight, part in law.components())
    if isinstance(law, Uniform):
        return 0.0 if law.low else 1 / law.high
    if isinstance(law, PhaseType):
        return float(law.initial @ law.exits)
    if isinstance(law, Lognormal | Shifted | Fixed):
        return 0.0
    ages = law.mean * np.array([1e-20, 1e-30])
    early, earlier = (law.cdf(ages) / ages).tolist()
    return earlier if math.isclose(early, earlier, rel_tol=1e-9) else _by_shape(earlier - early, 0.0)


def last_rate(law: Law) -> float:
    """The limit of the hazard rate with age."""
    if isinstance(law, Weibull):
        return _by_shape(law.shape - 1, 1 / law.scale)
    if isinstance(law, Gamma):
        return 1 / law.scale
    if isinstance(law, Shifted):
        return last_rate(law.law)
    if isinstance(law, Mixture):
        return min(last_rate(part) for _, part in law.components())
    if isinstance(law, PhaseType):
        return float(-np.linalg.eigvals(_generator(law)).real.max())
    if isinstance(law, Lognormal) or law.mean == math.inf:
        return 0.0
    if law.upper_quantile(np.zeros(1))[0] < math.inf:
        return math.inf
    raise OutOfReachError("the hazard of this life law is not known at great ages")


def _by_shape(excess: float, level: float) -> float:
    return math.inf if excess > 0 else 0.0 if excess < 0 else level


def has_atoms(law: Law) -> bool:
    return any(isinstance(part, Fixed) and part.mean < math.inf for _, part in law.components())


def kinks(law: Law) -> list[float]:
    """The ages at which the survival is not smooth."""
    if isinstance(law, Mixture):
        return sorted({age for _, part in law.components() for age in kinks(part)})
    if isinstance(law, Shifted):
        return [law.shift, *(law.shift + age for age in kinks(law.law))]
    ends = [law.low, law.high] if isinstance(law, Uniform) else [law.mean] if isinstance(law, Fixed) else []
    return [age for age in ends if 0 < age < math.inf]


@functools.lru_cache(maxsize=256)
def landmarks(law: Law) -> Floats:
    """Ascending ages between which the survival changes gently."""
    ages = [np.array(kinks(law))]
    for _, part in law.components():
        if not isinstance(part, Fixed):
            ages += [part.quantile(_LOWER_TAILS), part.upper_quantile(_UPPER_TAILS)]
    found = np.unique(np.concatenate(ages))
    return found[(found > 0) & (found < math.inf)]


@functools.lru_cache(maxsize=4096)
def age_at_rate(law: Law, level: float) -> float:
    """The first age at which the hazard rate is at least `level`."""
    if level == math.inf or law.mean == math.inf:
        return math.inf
    if first_rate(law) >= level:
        return 0.0
    if isinstance(law, Weibull):
        power = 1 / (law.shape - 1) if law.shape > 1 else None
        return float(law.scale * np.power(level * law.scale / law.shape, power)) if power else math.inf
    marks = landmarks(law)
    ages = np.concatenate([np.geomspace(marks[:-1], marks[1:], 30).ravel(), marks[-1] * 2.0 ** np.arange(3)])
    ages = np.sort(np.append(ages, marks[-1] * 2.0 ** np.arange(3, 40 * isinstance(law, Gamma))))
    if not (reached := rate(law, ages) >= level).any():
        return math.inf
    low, high = 0.0, float(ages[reached.argmax()])
    while high - low > 4e-16 * high > 1e-300:
        ages = np.linspace(low, high, 65)
        first = int(np.append(rate(law, ages[1:-1]) >= level, True).argmax())
        low, high = ages[first : first + 2].tolist()
    return high
