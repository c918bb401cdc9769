"""Runs each kind of fit, and makes a result of its estimate."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from smod._analyses.fitting.choices import USUAL_LAWS, given_values
from smod._input.logs import samples
from smod._results.fit import Fit, FitTest
from smod.solvers.fitting import lifetimes, weibull
from smod.solvers.fitting.bootstrap import kolmogorov_smirnov
from smod.solvers.fitting.estimates import Estimate, Interval
from smod.solvers.fitting.repairs import fit_repairs, laplace_test
from smod.solvers.fitting.samples import History, Lives
from smod.solvers.numerics.arrays import Floats
from smod.statelang.errors import InputError, NoAnswerError
from smod.statelang.vocabulary import FITTED_LAWS


def of_lives(
    lives: Lives,
    law: str | None,
    method: str,
    location: bool,
    given: Mapping[str, Any] | None,
    confidence: float,
    seed: int,
) -> Fit:
    counts = {"failures": int(lives.failures), "suspensions": int(lives.counts.sum() - lives.failures)}

    def result(law: str, estimate: Estimate, method: str = method) -> Fit:
        mtbf, b10 = lifetimes.mean_and_b10(law, estimate.parameters).tolist()
        ks = FitTest(*kolmogorov_smirnov(lives, law, estimate.parameters, method, seed)) if lives.complete else None
        if mtbf == np.inf:
            estimate = estimate._replace(
                notes=(*estimate.notes, f"This {law} law has no finite mean, so no model takes it.")
            )
        extent = {"time": b10 if 0 < b10 < np.inf else float(lives.times.max())}
        return _fit(estimate, confidence, counts, extent, law=law, method=method, mtbf=mtbf, b10=b10, ks=ks)

    if given:
        law, values = given_values(law, given)
        if not len(lives.times):
            raise NoAnswerError("no unit was watched for any time, so there is nothing to test", fix="add data")
        tested = result(law, lifetimes.given_law(lives, law, values), "given")
        untested = ("The Kolmogorov-Smirnov test needs lives that are neither censored nor truncated.",)
        return tested if tested.ks else replace(tested, notes=tested.notes + untested)
    if method != "likelihood":
        return result(weibull.NAME, lifetimes.fit_ranks(lives, method, confidence, seed))
    if law not in (None, "all") or location:
        return result(law or weibull.NAME, lifetimes.fit_lives(lives, law or weibull.NAME, location, confidence))
    estimates, notes = lifetimes.rank_laws(lives, dict.fromkeys(USUAL_LAWS + FITTED_LAWS * bool(law)), confidence)
    ranking = tuple(result(*item) for item in estimates.items())
    if close := [str(other.law) for other in ranking[1:] if other.aic < ranking[0].aic + 2]:
        notes.append(f"Within 2 of the least AIC, and so about as well supported: {', '.join(close)}.")
    return replace(ranking[0], ranking=ranking, notes=(*ranking[0].notes, *notes))


def of_repairs(histories: Sequence[History], law: str, process: str, q_range: Interval, confidence: float) -> Fit:
    estimate, trend = fit_repairs(histories, law, process, q_range, confidence), laplace_test(histories)
    counts = {"failures": sum(len(history.failures) for history in histories), "units": len(histories)}
    extent = {"time": float(np.mean([history.end for history in histories])) / 2}
    if process == "renewal":
        extent["time"] *= len(histories) / counts["failures"]
    test = FitTest(float(trend[0]), float(trend[1])) if trend else None
    return _fit(estimate, confidence, counts, extent, law=law, process=process, trend=test)


def of_wear(paths: Sequence[tuple[Floats, Floats]], readings: int, power_law: bool, confidence: float) -> Fit:
    from smod.solvers.fitting.wear import fit_wear

    estimate = fit_wear(paths, power_law, confidence)
    extent = {"time": max(float(times[-1]) for times, _ in paths), "level": max(float(own[-1]) for _, own in paths)}
    return _fit(estimate, confidence, {"readings": readings, "units": len(paths)}, extent, process="gamma")


def of_inspections(seen: samples.Inspections, moves: Sequence[str], confidence: float) -> Fit:
    from smod.solvers.fitting.markov import fit_markov

    names = [*seen.up, *seen.down]
    allowed = np.zeros((len(names), len(names)), bool) if moves else None
    for move in moves:
        ends = [samples.state_number(name, names) for name in move.split("->")] if move.count("->") == 1 else []
        if not ends or ends[0] == ends[1] or ends[0] >= len(seen.up) or allowed is None:
            raise InputError(
                f"'{move}' is not a move from an up state to another state", fix="write --move 'good->worn'"
            )
        allowed[ends[0], ends[1]] = True
    estimate = fit_markov(seen.paths, len(names), allowed, confidence)
    keys = {key: "->".join(names[int(end)] for end in key.split("->")) for key in estimate.parameters}
    skipped = f"Repairs from a down state are not fitted; the records show {seen.restarts:,}."
    estimate = estimate._replace(
        parameters={name: estimate.parameters[key] for key, name in keys.items()},
        intervals={name: estimate.intervals[key] for key, name in keys.items()},
        notes=(*estimate.notes, *[skipped] * bool(seen.restarts)),
    )
    gaps = np.concatenate([np.diff(times) for times, _ in seen.paths])
    counts, extent = {"inspections": sum(len(times) for times, _ in seen.paths)}, {"time": float(gaps.mean())}
    return _fit(estimate, confidence, counts, extent, process="markov", up=tuple(seen.up), down=tuple(seen.down))


def _fit(estimate: Estimate, confidence: float, counts: dict[str, int], extent: dict[str, float], **own: Any) -> Fit:
    fields: dict[str, Any] = {"law": None, "process": None, "method": "likelihood"} | own
    return Fit(
        parameters={name: float(value) for name, value in estimate.parameters.items()},
        intervals={name: ends and (float(ends[0]), float(ends[1])) for name, ends in estimate.intervals.items()},
        confidence=confidence,
        log_likelihood=estimate.log_likelihood,
        aic=estimate.aic,
        counts=counts,
        notes=estimate.notes,
        _extent=extent,
        **fields,
    )
