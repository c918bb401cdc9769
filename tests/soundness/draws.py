"""Random numbers and laws, as text. Many are round, so that ties are common."""

import math
import random
from fractions import Fraction

SMOOTH = (
    "exponential",
    "weibull",
    "gamma",
    "erlang",
    "lognormal",
    "gompertz",
    "loglogistic",
    "normal",
    "inverse_gaussian",
    "phase_type",
)
CONTINUOUS = (*SMOOTH, "uniform", "shifted", "narrow")
LAWS = (*CONTINUOUS, "fixed", "empirical", "mixture")

# Two periods meet often if their ratio is one of these.
RATIOS = sorted({Fraction(above, below) for above in range(1, 7) for below in range(1, 5)})


def rounded(number, digits=2):
    number = float(f"{number:.{digits}g}")
    return int(number) if number.is_integer() else number


def time(number):
    return f"time({rounded(number, 12)})"


def per_time(number):
    return f"per_time({rounded(number, 12)})"


def grid(low, high, points):
    return [min(low * (high / low) ** (step / (points - 1)), high) for step in range(points)]


class Draw(random.Random):
    def chance(self, probability):
        return self.random() < probability

    def one_of(self, *choices):
        return self.choice(choices)

    def between(self, low, high):
        """Uniform in its logarithm, to two digits."""
        return rounded(math.exp(self.uniform(math.log(low), math.log(high))))

    def near(self, scale):
        if self.chance(0.6):
            return rounded(scale * self.one_of(0.25, 0.5, 0.5, 1, 1, 1.5, 2), 12)
        return self.between(scale / 3, scale * 3)

    def rate(self, scale):
        return per_time(rounded(1 / self.near(scale)))

    def odd_rate(self, scale):
        """Now and then 0, or a million times slower."""
        return self.one_of("0", self.rate(scale * 1e6), self.rate(scale), self.rate(scale))

    def cost(self, size):
        return 0 if self.chance(0.05) else self.between(size / 3, size * 3)

    def duration(self, scale):
        return self.one_of("0", self.law(scale / 20), self.law(scale / 20), self.law(scale / 1e6))

    def observed(self, scale):
        return sorted(self.near(scale) for _ in range(self.randint(2, 5)))

    def law(self, scale, families=LAWS):
        mean = self.near(scale)
        spread = time(mean * self.one_of(0.1, 0.3, 0.5, 1))
        match self.choice(families):
            case "fixed":
                return time(mean)
            case "exponential":
                return f"exponential(mean = {time(mean)})"
            case "weibull":
                return f"weibull(shape = {self.one_of(0.7, 1, 1.2, 2, 3.5, 8)}, scale = {time(mean)})"
            case "gamma" | "lognormal" | "normal" as family:
                return f"{family}(mean = {time(mean)}, sd = {spread})"
            case "narrow":
                family = self.one_of("gamma", "lognormal", "normal")
                return f"{family}(mean = {time(mean)}, sd = {time(mean * self.one_of(0.01, 0.001))})"
            case "erlang":
                stages = self.randint(1, 5)
                return f"erlang(stages = {stages}, rate = {self.rate(mean / stages)})"
            case "gompertz":
                return f"gompertz(shape = {self.one_of(0.05, 0.3, 1)}, rate = {self.rate(mean)})"
            case "loglogistic":
                return f"loglogistic(shape = {self.one_of(3.5, 5, 8)}, scale = {time(mean)})"
            case "inverse_gaussian":
                return f"inverse_gaussian(mean = {time(mean)}, shape = {time(mean * self.one_of(1, 4, 30))})"
            case "uniform":
                return f"uniform(low = {time(mean * self.one_of(0, 0.5, 1))}, high = {time(mean * 1.5)})"
            case "shifted":
                return f"shifted(law = {self.law(mean / 2, SMOOTH)}, by = {time(mean * self.one_of(0.1, 0.5, 1))})"
            case "phase_type":
                first, second = self.rate(mean / self.one_of(2, 2, 2, 1e6)), self.rate(mean / 2)
                return f"phase_type(initial = [0.8, 0.2], generator = [[-{first}, {first}], [0, -{second}]])"
            case "empirical":
                return empirical(self.observed(scale))
            case "mixture":
                inner = [family for family in families if family != "mixture"]
                return f"mixture(weights = [0.3, 0.7], laws = [{self.law(scale, inner)}, {self.law(scale, inner)}])"


def empirical(times):
    return f"empirical(times = [{', '.join(map(time, times))}])"
