"""The mathematics behind the special functions and distributions in _functions' table.

Values come from SciPy, which is imported only when one is wanted. Slopes are closed formulas,
with a series wherever a formula would cancel. The exception is a slope in a shape or an order, such
as that of the incomplete gamma function in a, which has no closed form: `in_argument` gives it by
differences, to about 12 digits.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sfa_xl.formula._tree import ONE, ZERO, Apply, Node, Number

Compute = Callable[..., Any]

_ROOT_PI = math.sqrt(math.pi)


def from_scipy(name: str, *leading: float) -> Compute:
    def compute(*values: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(*leading, *values)

    return compute


# Central differences of the sixth order. At this share of the length over which the function
# changes, truncation and rounding each cost about 1e-13.
_STENCIL, _STEP = (45 / 60, -9 / 60, 1 / 60), 0.005


def in_argument(compute: Compute, place: int, length: Compute) -> Compute:
    """The slope in one argument. `length` of that argument is the distance over which it bends."""

    def slope(*args: Any) -> Any:
        step = _STEP * length(args[place])

        def at(steps: int) -> Any:
            return compute(*args[:place], args[place] + steps * step, *args[place + 1 :])

        return sum(weight * (at(n) - at(-n)) for n, weight in enumerate(_STENCIL, 1)) / step

    return slope


def shape_length(shape: Any) -> Any:
    return np.minimum(shape, np.sqrt(shape))


# Bessel functions, with x first


def bessel(kind: str) -> Compute:
    """SciPy's own routines for the orders 0 and 1 are ten times as quick as its general ones."""

    def compute(x: Any, order: Any) -> Any:
        if np.ndim(order) or order not in (0, 1) or np.iscomplexobj(x):
            return from_scipy(f"{kind}v")(order, x)
        return from_scipy(f"{kind}{order:.0f}")(x)

    return compute


def bessel_slope(op: str, x: Node, order: Node, below: int, above: int) -> Node:
    """The mean of the neighbouring orders, with these signs (Abramowitz and Stegun, chapter 9)."""
    if order is ZERO:
        return Apply(op, x, ONE) * above
    lower, higher = (
        Apply(op, x, Number(order.value + step) if isinstance(order, Number) else order + step)
        for step in (-1, 1)
    )
    return lower * (below / 2) + higher * (above / 2)


def whole_order(order: Any) -> Any:
    return np.where(order >= 0, np.floor(order), np.nan)


# Functions of one argument


def lambert(x: Any, branch: Any) -> Any:
    """Only the branches 0 and -1 have real values."""
    found = from_scipy("lambertw")(x, np.where(branch == -1, -1, 0))
    return np.where((found.imag == 0) & ((branch == 0) | (branch == -1)), found.real, np.nan)


_SMALL_ANGLE = 0.05  # below it, four terms of the series are right to 15 digits


def sinc(u: Any) -> Any:
    return np.where(u == 0, 1.0, np.sin(u) / u)


def sinc_slope(u: Any) -> Any:
    s = u * u
    series = -u / 3 * (1 - s / 10 * (1 - s / 28 * (1 - s / 54)))
    return np.where(np.abs(u) < _SMALL_ANGLE, series, (np.cos(u) - np.sin(u) / u) / u)


def erfcx_slope(u: Any) -> Any:
    """ERFCX(u) is w(iu), so where 2u ERFCX(u) - 2/SQRT(pi) would cancel, w's series serves."""
    far = (1j * _ROOT_PI * _far_profile(1j * u, math.sqrt(0.5), 1)).real
    return np.where(u > _FAR, far, 2 * u * from_scipy("erfcx")(u) - 2 / _ROOT_PI)


def rounded(value: Any, digits: Any) -> Any:
    """The factor just above 1 makes 2.675 round up, as in Excel, though it is stored as less."""
    unit = 10.0 ** np.trunc(digits)
    return np.sign(value) * np.floor(np.abs(value) * unit * 1.000000000000001 + 0.5) / unit


# The Voigt profile is the real part of W = w(z)/(sigma SQRT(2 pi)), where w is Faddeeva's function
# and z = (x + i gamma)/(sigma SQRT(2)). A slope in gamma is i times that in x, and by the heat
# equation a slope in sigma is sigma times the second in x. So W's derivatives in x give them all.

# Beyond this |z| the recurrence for w's derivatives cancels, and so many terms of a series suffice.
_FAR, _FAR_TERMS = 12, 10


def voigt(x: Any, sigma: Any, gamma: Any) -> Any:
    return np.where((sigma < 0) | (gamma < 0), np.nan, from_scipy("voigt_profile")(x, sigma, gamma))


def voigt_derivative(part: str, order: int) -> Compute:
    """The real or the imag part of that derivative of W in x."""

    def compute(x: Any, sigma: Any, gamma: Any) -> Any:
        u, sigma = np.broadcast_arrays(x + 1j * gamma, sigma)
        result = np.array(_far_profile(u, sigma, order))
        near = np.abs(u) <= _FAR * math.sqrt(2) * sigma
        width = math.sqrt(2) * sigma[near]
        z = u[near] / width
        before = from_scipy("wofz")(z)
        latest = 2j / _ROOT_PI - 2 * z * before
        for n in range(1, order):
            before, latest = latest, -2 * (z * latest + n * before)
        result[near] = latest / (_ROOT_PI * width ** (order + 1))
        return getattr(result, part)

    return compute


def _far_profile(u: Any, sigma: Any, order: int) -> Any:
    """W is i/pi times the sum of (2k-1)!! sigma^2k / u^(2k+1), which holds at sigma = 0 too."""
    inverse = 1 / u
    ratio, total = np.square(sigma * inverse), 0.0
    for k in reversed(range(_FAR_TERMS)):
        total = total * ratio + math.prod(range(1, 2 * k, 2)) * math.perm(2 * k + order, order)
    return total * inverse * (-inverse) ** order * (1j / math.pi)


def voigt_slope(part: str, order: int, args: Sequence[Node], slopes: Sequence[Node]) -> Node:
    def derived(of: str, more: int) -> Node:
        return Apply(f"voigt {of} {order + more}", *args)

    turned = -derived("imag", 1) if part == "real" else derived("real", 1)
    return (
        derived(part, 1) * slopes[0] + args[1] * derived(part, 2) * slopes[1] + turned * slopes[2]
    )


# The exponentially modified Gaussian E is a normal density G smeared by a decay: tau E' = G - E.


def emg(x: Any, sigma: Any, tau: Any) -> Any:
    """Of its two spellings, each overflows where the other is safe. A negative tau mirrors it."""
    z, ratio = np.where(tau < 0, -x, x) / sigma, sigma / np.abs(tau)
    u = (ratio - z) / math.sqrt(2)
    front = np.exp(-z * z / 2) * from_scipy("erfcx")(np.maximum(u, 0))
    tail = np.exp(ratio * (ratio / 2 - z)) * from_scipy("erfc")(u)
    return np.where(sigma > 0, np.where(u >= 0, front, tail) / (2 * np.abs(tau)), np.nan)


def emg_slope(f: Node, args: Sequence[Node], slopes: Sequence[Node]) -> Node:
    x, sigma, tau = args
    bell = normal(x, ZERO, sigma, ZERO)
    along = (bell - f) / tau
    widening = -(x * bell / sigma + sigma * along) / tau
    tailing = (f * (x - tau) + sigma**2 * along) / tau**2
    return along * slopes[0] + widening * slopes[1] + tailing * slopes[2]


# Excel's distributions


def _positive(node: Node) -> Node:
    return node if isinstance(node, Number) and node.value > 0 else Apply("positive", node)


def _either(cumulative: Node, below: Node, density: Node) -> Node:
    if isinstance(cumulative, Number):
        return below if cumulative.value else density
    return Apply("IF", cumulative, below, density)


def _log_of_power(base: Node, power: Node) -> Node:
    """0 for a power of 0, even of 0."""
    return Apply("scaled", power, Apply("LN", base))


def normal(x: Node, mean: Node, deviation: Node, cumulative: Node) -> Node:
    width = ONE if deviation is ONE else Apply("positive", deviation)
    z = (x - mean) / width
    below = Apply("ERFC", z * -math.sqrt(0.5)) * 0.5
    density = Apply("EXP", z**2 * -0.5) / (width * math.sqrt(2 * math.pi))
    return _either(cumulative, below, density)


def normal_quantile(share: Node, mean: Node, deviation: Node) -> Node:
    return mean + _positive(deviation) * Apply("NORM.S.INV", share)


def lognormal(x: Node, mean: Node, deviation: Node, cumulative: Node) -> Node:
    below, density = (normal(Apply("LN", x), mean, deviation, each) for each in (ONE, ZERO))
    return _either(cumulative, below, Apply("scaled", density, ONE / x))


def weibull(x: Node, shape: Node, scale: Node, cumulative: Node) -> Node:
    shape, scale = _positive(shape), _positive(scale)
    u = Apply("nonnegative", x / scale)
    density = shape / scale * u ** (shape - ONE) * Apply("EXP", -(u**shape))
    return _either(cumulative, -Apply("EXPM1", -(u**shape)), density)


def gamma_density(u: Node, shape: Node) -> Node:
    return Apply("EXP", _log_of_power(u, shape - ONE) - u - Apply("GAMMALN", shape))


def gamma(x: Node, shape: Node, scale: Node, cumulative: Node) -> Node:
    shape, scale = _positive(shape), _positive(scale)
    u = x / scale
    return _either(cumulative, Apply("gammainc", shape, u), gamma_density(u, shape) / scale)


def beta_density(u: Node, a: Node, b: Node) -> Node:
    norm = Apply("GAMMALN", a + b) - Apply("GAMMALN", a) - Apply("GAMMALN", b)
    return Apply("EXP", _log_of_power(u, a - ONE) + _log_of_power(ONE - u, b - ONE) + norm)


def beta(x: Node, a: Node, b: Node, cumulative: Node, low: Node = ZERO, high: Node = ONE) -> Node:
    a, b, span = _positive(a), _positive(b), _positive(high - low)
    u = (x - low) / span
    return _either(cumulative, Apply("betainc", a, b, u), beta_density(u, a, b) / span)
