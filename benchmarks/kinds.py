"""Families of simulated problems beyond y = f(x), for `benchmarks.beyond`.

Each returns a model with its options, a table with noise in it, and the true parameters. The
curves are computed here with NumPy and SciPy, and not by the formulas under test.
"""

from collections import defaultdict

import numpy as np
from scipy import optimize, special, stats

from benchmarks.families import TURN, log_uniform, pick, places, unit

KINDS = defaultdict(dict)


def family(kind):
    def register(make):
        KINDS[kind][make.__name__.replace("_", " ")] = make
        return make

    return register


def draw(kind, number, seed=0):
    """The families of a kind take turns."""
    name, make = list(KINDS[kind].items())[number % len(KINDS[kind])]
    return name, *make(np.random.default_rng([seed, number]))


def noisy(rng, curve, most=0.04):
    return curve + curve.std() * log_uniform(rng, 0.003, most) * rng.standard_normal(len(curve))


def table(rng, x, curve):
    return {"x": x, "y": noisy(rng, curve)}


# Special functions


@family("special functions")
def voigt_peaks(rng):
    span, size, x = unit(rng), unit(rng), places(rng, 150, 300)
    s, g = rng.uniform(0.015, 0.04, (2, 2)) * span
    m, a = (
        (np.array([0.3, 0.65]) + rng.uniform(-0.08, 0.08, 2)) * span,
        rng.uniform(0.4, 1, 2) * size,
    )
    curve = sum(a[i] * special.voigt_profile(x * span - m[i], s[i], g[i]) for i in (0, 1))
    truth = {f"{n}{i + 1}": v[i] for i in (0, 1) for n, v in zip("amsg", (a, m, s, g), strict=True)}
    model = "a1*VOIGT(x-m1,s1,g1)+a2*VOIGT(x-m2,s2,g2)+c; m1<m2"
    return model, table(rng, x * span, curve + size / span), truth | {"c": size / span}


@family("special functions")
def tailing_peak(rng):
    span, area = unit(rng), unit(rng)
    x, position = places(rng, 80, 300) * span, rng.uniform(0.2, 0.5) * span
    sd = rng.uniform(0.01, 0.05) * span
    tau = sd * log_uniform(rng, 0.8, 4)
    curve = area * stats.exponnorm.pdf(x, tau / sd, position, sd) + area / span
    truth = {"area": area, "position": position, "sd": sd, "tau": tau, "baseline": area / span}
    return "emg", table(rng, x, curve), truth


@family("special functions")
def diffraction(rng):
    span, a = unit(rng), unit(rng)
    x, k = places(rng, 100, 300) * span, log_uniform(rng, 8, 80) / span
    m = rng.uniform(0.3, 0.7) * span
    model, curve = pick(
        rng,
        ("a*BESSELJ(k*x,0)", special.j0(k * x)),
        ("a*BESSELJ(k*x,1)^2", special.j1(k * x) ** 2),
        ("a*BESSELY(k*x+1,2)", special.yv(2, k * x + 1)),
        ("a*SINC(k*(x-m))^2", np.sinc(k * (x - m) / np.pi) ** 2),
        (
            "a*(2*BESSELJ(k*(x-m),1)/(k*(x-m)))^2",
            (2 * special.j1(k * (x - m)) / (k * (x - m))) ** 2,
        ),
    )
    return f"{model}+c", table(rng, x, a * (curve + 0.2)), {"a": a, "k": k, "m": m, "c": 0.2 * a}


@family("special functions")
def transport(rng):
    span, a, k = unit(rng), unit(rng), log_uniform(rng, 3, 12)
    x = 0.02 + places(rng, 30, 100)
    model, curve = pick(
        rng,
        ("a*EXPINT(1/(k*x))", special.exp1(1 / (k * x))),
        ("a*ERFCX(SQRT(k*x))", special.erfcx(np.sqrt(k * x))),
        ("a*BESSELK(k*x,0)", special.k0(k * x)),
        ("a*BESSELI(k*x,1)/BESSELI(k*x,0)", special.i1(k * x) / special.i0(k * x)),
        ("a*(COTH(k*x)-1/(k*x))", 1 / np.tanh(k * x) - 1 / (k * x)),
        ("a*SECH(k*x)^2", np.cosh(k * x) ** -2),
        ("a*LAMBERTW(b*EXP(b-k*x))", special.lambertw(3 * np.exp(3 - k * x)).real),
        ("a*EXPIT(k*x-b)", special.expit(k * x - 3)),
    )
    return model, table(rng, x * span, a * curve), {"a": a, "k": k / span, "b": 3.0}


@family("special functions")
def distributions(rng):
    span, a, flag = unit(rng), unit(rng), pick(rng, "TRUE", "FALSE")
    x, b, c = 0.01 + 0.98 * places(rng, 40, 120), rng.uniform(1.5, 5), rng.uniform(0.25, 0.45)
    model, law, truth = pick(
        rng,
        ("GAMMA.DIST(x,b,c,#)", stats.gamma(b, 0, c / b), {"c": c / b * span}),
        ("WEIBULL.DIST(x,b,c,#)", stats.weibull_min(b, 0, c), {"c": c * span}),
        ("LOGNORM.DIST(x,c,1/b,#)", stats.lognorm(1 / b, 0, c), {"c": np.log(c * span)}),
        (f"BETA.DIST(x,b,c,#,0,{span:.17g})", stats.beta(b, 10 * c), {"c": 10 * c}),
    )
    curve = a * (law.cdf(x) if flag == "TRUE" else law.pdf(x) / span)
    return "a*" + model.replace("#", flag), table(rng, x * span, curve), truth | {"a": a, "b": b}


# Counts


def tested(rng, doses, chances, model, truth):
    n = rng.integers(20, 100, len(doses))
    return (
        f"{model}; loss=binomial; trials=n",
        {"x": doses, "n": n, "y": rng.binomial(n, chances)},
        truth,
    )


@family("counts")
def lethal_dose(rng):
    e, b = unit(rng), rng.uniform(1, 4)
    x = e * np.geomspace(0.1, 10, rng.integers(7, 13)) ** (2 / b) * rng.uniform(0.8, 1.25)
    model, chances = pick(
        rng,
        ("1/(1+(e/x)^b)", 1 / (1 + (e / x) ** b)),
        ("NORM.S.DIST(b*LOG10(x/e),TRUE)", special.ndtr(b * np.log10(x / e))),
        ("1-EXP(-(x/e)^(b/2))", -np.expm1(-((x / e) ** (b / 2)))),
    )
    return tested(rng, x, chances, model, {"e": e, "b": b})


@family("counts")
def natural_mortality(rng):
    e, b, c = unit(rng), rng.uniform(1.5, 4), rng.uniform(0.03, 0.2)
    x = np.repeat([0, *e * np.geomspace(0.15, 6, 7)], 2)
    chances = c + (1 - c) * x**b / (e**b + x**b)
    return tested(rng, x, chances, "c+(1-c)/(1+(e/x)^b)", {"c": c, "e": e, "b": b})


@family("counts")
def photon_decay(rng):
    span, a = unit(rng), log_uniform(rng, 30, 1e4)
    x, tau, c = (
        places(rng, 60, 250, even=True) * span,
        rng.uniform(0.05, 0.2) * span,
        log_uniform(rng, 0.3, 10),
    )
    y = rng.poisson(a * np.exp(-x / tau) + c)
    return "a*EXP(-x/tau)+c; loss=poisson", {"x": x, "y": y}, {"a": a, "tau": tau, "c": c}


@family("counts")
def spectral_line(rng):
    span, a, c = unit(rng), log_uniform(rng, 10, 1e3), log_uniform(rng, 0.2, 4)
    x = places(rng, 80, 200, even=True) * span
    m, s = rng.uniform(0.2, 0.8) * span, rng.uniform(0.02, 0.08) * span
    y = rng.poisson(a * np.exp(-(((x - m) / s) ** 2) / 2) + c)
    truth = {"height": a, "position": m, "sd": s, "baseline": c}
    return "gaussian; loss=poisson", {"x": x, "y": y}, truth


@family("counts")
def aberrations(rng):
    span, c, a, b = unit(rng), rng.uniform(0.5, 4), rng.uniform(10, 40), rng.uniform(20, 90)
    x = np.repeat(np.linspace(0, 1, 8), 4)
    truth = {"c": c, "a": a / span, "b": b / span**2}
    return (
        "c+a*x+b*x^2; loss=poisson",
        {"x": x * span, "y": rng.poisson(c + a * x + b * x**2)},
        truth,
    )


# Errors in x


def measured(rng, model, x, curve, truth, most=0.02):
    sx = np.ptp(x) * log_uniform(rng, 0.002, most) * rng.uniform(0.5, 1.5, len(x))
    sy = curve.std() * log_uniform(rng, 0.005, 0.06) * rng.uniform(0.5, 1.5, len(x))
    data = {"x": rng.normal(x, sx), "y": rng.normal(curve, sy), "sx": sx, "sy": sy}
    return f"{model}; sigma=sy; sigma_x=sx", data, truth


@family("errors in x")
def two_methods(rng):
    span, a = unit(rng), unit(rng)
    x, b = (places(rng, 10, 50) + pick(rng, 0, 5)) * span, pick(rng, 1, -1) * a / span
    return measured(rng, "a+b*x", x, a + b * x, {"a": a, "b": b}, most=0.08)


@family("errors in x")
def calibration(rng):
    span, a = unit(rng), unit(rng)
    x, k = (0.1 + places(rng, 15, 60)) * span, rng.uniform(2, 5) / span
    model, curve = pick(
        rng,
        ("a*EXP(-k*x)+c", np.exp(-k * x)),
        ("a*k*x/(1+k*x)+c", k * x / (1 + k * x)),
        ("a/(1+EXP(6-3*k*x))+c", special.expit(3 * k * x - 6)),
    )
    return measured(rng, model, x, a * (curve + 0.2), {"a": a, "k": k, "c": 0.2 * a})


@family("errors in x")
def line_shape(rng):
    span, a = unit(rng), unit(rng)
    x, m, s = (
        places(rng, 50, 120) * span,
        rng.uniform(0.3, 0.7) * span,
        rng.uniform(0.06, 0.15) * span,
    )
    curve = a / (1 + ((x - m) / s) ** 2) + 0.2 * a
    truth = {"a": a, "m": m, "s": s, "c": 0.2 * a}
    return measured(rng, "a/(1+((x-m)/s)^2)+c", x, curve, truth, most=0.01)


@family("errors in x")
def jittered_wave(rng):
    span, a, p = unit(rng), unit(rng), rng.uniform(-2, 2)
    x, w = places(rng, 60, 150) * span, TURN * rng.uniform(1.5, 5) / span
    truth = {"a": a, "w": w, "p": p, "c": a}
    return measured(rng, "a*SIN(w*x+p)+c", x, a * np.sin(w * x + p) + a, truth, most=0.006)


# Implicit models and transformed responses


def solved(equation, x, low, high):
    return np.array(
        [optimize.brentq(equation, low, high, (each,), xtol=1e-300, maxiter=2000) for each in x]
    )


@family("implicit")
def solar_cell(rng):
    Iph, n, open_circuit = log_uniform(rng, 1e-3, 10), rng.uniform(1.1, 1.8), rng.uniform(0.5, 0.7)
    Is, Rs = Iph * np.exp(-open_circuit / (n * 0.026)), rng.uniform(0.015, 0.06) / Iph
    Rsh, V = rng.uniform(5, 30) / Iph, np.linspace(-0.1, 1.05 * open_circuit, rng.integers(40, 80))

    def equation(I, V):  # noqa: E741
        return Iph - Is * np.expm1((V + I * Rs) / (n * 0.026)) - (V + I * Rs) / Rsh - I

    data = {"V": V, "I": noisy(rng, solved(equation, V, -9 * Iph, 2 * Iph), 0.006)}
    truth = {"Iph": Iph, "Is": Is, "Rs": Rs, "n": n, "Rsh": Rsh}
    return "I = Iph-Is*(EXP((V+I*Rs)/(n*0.026))-1)-(V+I*Rs)/Rsh", data, truth


@family("implicit")
def progress_curve(rng):
    span, S0 = unit(rng), unit(rng)
    Km, t = S0 * rng.uniform(0.2, 1), places(rng, 30, 80) * span
    V = (S0 + rng.uniform(2, 4) * Km) / span
    S = Km * special.lambertw(S0 / Km * np.exp((S0 - V * t) / Km)).real
    model = pick(rng, "V*t = S0-S+Km*LN(S0/S); y=S", "S = S0-V*t+Km*LN(S0/S)")
    return model, {"t": t, "S": noisy(rng, S, 0.02)}, {"V": V, "S0": S0, "Km": Km}


@family("implicit")
def frumkin_isotherm(rng):
    K, q, g = unit(rng), unit(rng), rng.uniform(-2, 3)
    covered = 0.03 + 0.92 * places(rng, 20, 50)
    c = covered / (1 - covered) * np.exp(-g * covered) / K
    model = "y = q*K*c*EXP(g*y/q)/(1+K*c*EXP(g*y/q))"
    return model, {"c": c, "y": noisy(rng, q * covered, 0.02)}, {"q": q, "K": K, "g": g}


@family("implicit")
def mean_field(rng):
    M0, Tc = unit(rng), log_uniform(rng, 1, 1e3)
    T = (0.2 + 0.77 * places(rng, 25, 60)) * Tc
    M = M0 * solved(lambda m, t: np.tanh(m * Tc / t) - m, T, 1e-6, 1)
    return "M = M0*TANH(Tc*M/(T*M0))", {"T": T, "M": noisy(rng, M)}, {"M0": M0, "Tc": Tc}


@family("implicit")
def transformed(rng):
    span, a, k = unit(rng), rng.uniform(-5, 5), rng.uniform(3, 8)
    x, c = 0.05 + places(rng, 15, 50), rng.uniform(0.02, 0.1)
    model, curve, back, truth = pick(
        rng,
        ("LN(y) = a-k*x", a - k * x, np.exp, {}),
        (
            "LOG10(y) = LOG10(10^a*(EXP(-k*x)+c))",
            a + np.log10(np.exp(-k * x) + c),
            special.exp10,
            {"c": c},
        ),
        ("1/y = a+1/(k*x)", 0.5 + 1 / (k * x), np.reciprocal, {"a": 0.5}),
        ("logit(y) = a-k*x", a - k * x, special.expit, {}),
    )
    data = {"x": x * span, "y": back(noisy(rng, curve))}
    return model, data, {"a": a, "k": k / span} | truth


# Complex responses


def spectrum(rng, circuit, f, Z, truth):
    """The noise is a share of the modulus, and the weights say so."""
    scatter = np.abs(Z) * log_uniform(rng, 0.001, 0.01)
    data = {"f": f, "Zr": rng.normal(Z.real, scatter), "Zi": rng.normal(Z.imag, scatter)}
    parts = "Zr = IMREAL(Z); Zi = IMAGINARY(Z); weights=1/(Zr^2+Zi^2)"
    return "s = 2j*pi*f; " * ("s" in circuit) + f"Z = {circuit}; {parts}", data, truth


def sweep(rng):
    """Frequencies over six decades, i times omega, a resistance, and a time in the middle."""
    middle = log_uniform(rng, 1, 1e4)
    f = middle * np.geomspace(1e-3, 1e3, rng.integers(40, 70))
    return f, 1j * TURN * f, log_uniform(rng, 1e-3, 1e6), 1 / (TURN * middle)


@family("complex")
def randles(rng):
    f, s, R, tau = sweep(rng)
    R0, C, A = (
        R * log_uniform(rng, 0.05, 1),
        tau / R / 10,
        R / np.sqrt(tau) * log_uniform(rng, 0.02, 0.2),
    )
    Z = R0 + 1 / (s * C + 1 / (R + A / np.sqrt(s)))
    return spectrum(rng, "R0+1/(s*C+1/(R+A/SQRT(s)))", f, Z, {"R0": R0, "C": C, "R": R, "A": A})


@family("complex")
def two_arcs(rng):
    f, s, R1, tau = sweep(rng)
    R0, R2 = R1 * log_uniform(rng, 0.2, 4, 2)
    t1, t2, n = tau / log_uniform(rng, 3, 50), tau * log_uniform(rng, 3, 50), rng.uniform(0.6, 0.92)
    Z = R0 + R1 / (1 + s * t1) + R2 / (1 + (s * t2) ** n)
    truth = {"R0": R0, "R1": R1, "C1": t1 / R1, "R2": R2, "Q": t2**n / R2, "n": n}
    return spectrum(rng, "R0+1/(1/R1+s*C1)+1/(1/R2+Q*s^n)", f, Z, truth)


@family("complex")
def finite_diffusion(rng):
    f, s, R, tau = sweep(rng)
    (R0, W), C, T = R * log_uniform(rng, 0.3, 3, 2), tau / R / 30, tau * log_uniform(rng, 10, 100)
    Z = R0 + 1 / (s * C + 1 / (R + W * np.tanh(np.sqrt(s * T)) / np.sqrt(s * T)))
    circuit = "R0+1/(s*C+1/(R+W*TANH(SQRT(s*T))/SQRT(s*T)))"
    return spectrum(rng, circuit, f, Z, {"R0": R0, "C": C, "R": R, "W": W, "T": T})


@family("complex")
def dielectric_relaxation(rng):
    f, s, d, tau = sweep(rng)
    e, a, b = d * log_uniform(rng, 0.1, 1), rng.uniform(0.6, 0.95), rng.uniform(0.4, 0.9)
    Z = e + d / (1 + (s * tau) ** a) ** b
    return spectrum(rng, "e+d/(1+(s*tau)^a)^b", f, Z, {"e": e, "d": d, "tau": tau, "a": a, "b": b})


@family("complex")
def resonator(rng):
    f0, Q, a = unit(rng), log_uniform(rng, 30, 1e4), unit(rng)
    f, d = f0 * (1 + (places(rng, 80, 200) - rng.uniform(0.3, 0.7)) * 12 / Q), rng.uniform(0.3, 0.9)
    Z = a * (1 - d / (1 + 2j * Q * (f - f0) / f0))
    return spectrum(rng, "a*(1-d/(1+2j*Q*(f-f0)/f0))", f, Z, {"a": a, "d": d, "Q": Q, "f0": f0})


# Linked parameters


@family("linked")
def ordered_rates(rng):
    span, size = unit(rng), unit(rng)
    x, (a1, a2) = places(rng, 60, 150) ** 2 * span, rng.uniform(0.4, 1, 2) * size
    k2 = rng.uniform(2, 5) / span
    k1 = k2 * rng.uniform(5, 15)
    model, curve = pick(
        rng,
        ("a1*EXP(-k1*x)+a2*EXP(-k2*x)", a1 * np.exp(-k1 * x) + a2 * np.exp(-k2 * x)),
        (
            "a1*k1/(k1-k2)*(EXP(-k2*x)-EXP(-k1*x))",
            a1 * k1 / (k1 - k2) * (np.exp(-k2 * x) - np.exp(-k1 * x)),
        ),
    )
    data = {"x": x, "y": noisy(rng, curve, 0.02)}
    return f"{model}; k1>k2", data, {"a1": a1, "a2": a2, "k1": k1, "k2": k2}


@family("linked")
def fractions(rng):
    span, a, k = unit(rng), rng.uniform(0.25, 0.75), rng.uniform(2, 5)
    x, r = places(rng, 50, 150) ** 2, k * rng.uniform(5, 15)
    truth = {"a": a, "b": 1 - a, "k": k / span, "r": r / span}
    curve = a * np.exp(-k * x) + (1 - a) * np.exp(-r * x)
    return "a*EXP(-k*x)+b*EXP(-r*x); b=1-a; r>2*k", table(rng, x * span, curve), truth


@family("linked")
def doublet(rng):
    span, a = unit(rng), unit(rng)
    x, s = places(rng, 100, 250) * span, rng.uniform(0.03, 0.07) * span
    m1, m2 = rng.uniform(0.25, 0.42) * span, rng.uniform(0.52, 0.75) * span
    curve = a / (1 + ((x - m1) / s) ** 2) + a / 2 / (1 + ((x - m2) / s) ** 2)
    model = "a1/(1+((x-m1)/s1)^2)+a2/(1+((x-m2)/s2)^2); s2=s1; a2=a1/2"
    return model, table(rng, x, curve), {"a1": a, "a2": a / 2, "m1": m1, "m2": m2, "s1": s, "s2": s}


@family("linked")
def peaks_in_order(rng):
    span, size, count = unit(rng), unit(rng), rng.integers(3, 6)
    x, sd, truth = (
        places(rng, 150, 300) * span,
        rng.uniform(0.1, 0.22) / count * span,
        {"baseline": size},
    )
    curve, numbers = np.full(len(x), size), range(1, count + 1)
    for n in numbers:
        height, position = (
            rng.uniform(0.3, 1) * size,
            (count + 1 - n + rng.uniform(-0.2, 0.2)) / (count + 1) * span,
        )
        curve = curve + height * np.exp(-(((x - position) / sd) ** 2) / 2)
        truth |= {f"height{n}": height, f"position{n}": position, f"sd{n}": sd}
    links = [">".join(f"position{n}" for n in numbers)]
    links += [f"sd{n}=sd1" for n in numbers[1:]] * pick(rng, 0, 1)
    return "; ".join([f"{count}-gaussians", *links]), table(rng, x, curve), truth
