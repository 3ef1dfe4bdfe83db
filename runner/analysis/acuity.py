"""Acuity: the spatial frequency at which the response to a grating dies out.

The amplitude is modelled as peak x (1 - (cpd / acuity)^shape), and nothing beyond the acuity. All
steps count, with or without a response, so no threshold on their SNR has to be chosen. Peak and
shape are integrated out, which makes the interval allow for not knowing how the curve bends.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from protocols.stimulus import Floats
from runner.analysis.fourier import Complexes
from runner.analysis.significance import ALPHA, fisher, holm, neighbour_f, simes
from runner.analysis.verdict import as_rows, whitener

MIN_STEPS = 3
NOISE_BINS = 10
# An acuity goes into a record, so the sweep must show its response far more surely than at 5 %.
SWEEP_ALPHA = 0.001
# From a straight line over log cpd, through one over cpd, to a plateau that ends in a drop.
SHAPES = (0.1, 0.5, 1.0, 1.5, 2.0, 3.0)
# Real steps scatter about any smooth curve by about this share of their amplitude.
MISFIT = 0.1
# The chance that a step falls short of the curve by any amount: in a notch, or, far from the
# limit, because coarse gratings drive the cortex less.
NOTCH_CHANCE, COARSE_CHANCE, COARSE_RATIO = 0.05, 0.4, 4.0
# Acuities are sought up to the first multiple of the finest step, and reported up to the second.
SEARCH_REACH, REPORT_REACH = 3.0, 1.5


def logmar_of(cpd: float) -> float:
    return math.log10(30 / cpd)


@dataclass(frozen=True)
class Acuity:
    steps_cpd: Floats
    amplitudes: Floats
    noise: Floats
    """The root mean square amplitude that noise alone would give each step."""
    p_values: Floats
    """Of each step, not corrected for their number."""
    cpd: float | None = None
    ci_low: float | None = None
    ci_high: float | None = None
    reason: str | None = None
    """Why there is no acuity."""
    note: str | None = None
    """A caution about the one there is."""
    peak: float = 0.0
    shape: float = 1.0

    @property
    def logmar(self) -> float | None:
        return None if self.cpd is None else logmar_of(self.cpd)

    def curve(self, cpd: Floats) -> Floats:
        """The fitted amplitude, without noise."""
        if self.cpd is None:
            return np.zeros_like(cpd)
        return self.peak * _fall(cpd, self.steps_cpd[0], self.cpd, self.shape)


def estimate_acuity(spatial_cpd: Floats, components: Complexes, neighbours: Complexes) -> Acuity:
    """From one eye's phase-locked trials, with any number at each spatial frequency.

    `components` is trials by channels, at the reversal rate. `neighbours` is trials by channels by
    the bins beside it, the nearest first.
    """
    steps_cpd, step_of = np.unique(spatial_cpd, return_inverse=True)
    neighbours = neighbours[..., :NOISE_BINS]
    to_white = whitener(np.vstack([as_rows(neighbours), components]))
    # Times the root of their count, the steps' means have the noise of a single trial.
    root_counts = np.sqrt(np.bincount(step_of))
    sums = np.equal.outer(np.arange(len(steps_cpd)), step_of) @ components
    means = sums / root_counts[:, None] @ to_white
    beside = [as_rows(neighbours[step_of == step]) @ to_white for step in range(len(steps_cpd))]

    # The whitening has seen tags and neighbours alike, so it favours neither.
    anywhere = [_p_value(mean, noise) for mean, noise in zip(means, beside, strict=True)]
    p_values = []
    for step, noise in enumerate(beside):
        others = _best_filter(np.delete(means, step, axis=0), np.vstack(beside))
        p_values.append(simes([anywhere[step], _p_value(means[step] @ others, noise @ others)]))

    weights = _best_filter(means, np.vstack(beside))
    # In the units of the channel that shows the strongest step best.
    strongest = np.abs(means @ weights).argmax()
    scale = np.abs(sums[strongest]).max() / root_counts[strongest] / root_counts
    scale /= max(abs(means[strongest] @ weights), np.finfo(float).tiny)
    noise_rms = np.array([np.sqrt(np.mean(np.abs(noise @ weights) ** 2)) for noise in beside])
    sweep = Acuity(
        steps_cpd, np.abs(means @ weights) * scale, noise_rms * scale, np.array(p_values)
    )
    if simes([fisher(anywhere), holm(anywhere).min()]) > SWEEP_ALPHA:
        return replace(sweep, reason="The sweep shows no clear response at any spatial frequency.")
    return fit_acuity(sweep)


def fit_acuity(sweep: Acuity) -> Acuity:
    """Add the posterior median and 95 % interval to steps in rising order that hold a response."""
    if len(sweep.steps_cpd) < MIN_STEPS:
        return replace(sweep, reason=f"An acuity needs {MIN_STEPS} spatial frequencies or more.")
    coarsest, finest = sweep.steps_cpd[[0, -1]]
    limits = np.geomspace(1.01 * coarsest, SEARCH_REACH * finest, 240)
    peaks = sweep.amplitudes.max() * np.geomspace(0.3, 3, 48)
    log_likelihood = np.stack([_log_likelihood(sweep, limits, peaks, shape) for shape in SHAPES])
    posterior = special.softmax(log_likelihood)
    by_limit = posterior.sum(axis=(0, 2))
    low, cpd, high = np.interp((0.025, 0.5, 0.975), by_limit.cumsum() - by_limit / 2, limits)
    if cpd > REPORT_REACH * finest:
        return replace(
            sweep,
            reason=f"The response persists at the finest step, {finest:.3g} cpd, and falls too "
            "little to extrapolate. The acuity is finer than that: add finer steps.",
        )
    at_median = posterior[:, np.abs(limits - cpd).argmin()]
    shape, peak = np.unravel_index(at_median.argmax(), at_median.shape)
    return replace(
        sweep,
        cpd=float(cpd),
        ci_low=float(low),
        ci_high=float(high),
        note=_caution(sweep, cpd),
        peak=float(peaks[peak]),
        shape=SHAPES[shape],
    )


def _caution(sweep: Acuity, cpd: float) -> str | None:
    finest = sweep.steps_cpd[-1]
    if cpd <= finest:
        return None
    if sweep.p_values[-1] < ALPHA:
        return f"The response persists at the finest step, {finest:.3g} cpd: this is extrapolated."
    return f"This is extrapolated beyond the finest step, {finest:.3g} cpd."


def _p_value(at_tag: Complexes, noise: Complexes) -> float:
    p_value = neighbour_f(at_tag, noise).p_value if noise.size else math.nan
    return 1.0 if math.isnan(p_value) else p_value


def _best_filter(means: Complexes, noise: Complexes) -> Complexes:
    """The weights that give `means` the most power for their noise."""
    to_white = whitener(noise)
    white = means @ to_white
    return np.asarray(to_white @ np.linalg.eigh(white.conj().T @ white)[1][:, -1])


def _fall(cpd: Floats, coarsest: float, limit: Floats | float, shape: float) -> Floats:
    """1 at the coarsest step, and 0 from the limit on."""
    return np.asarray(np.maximum(1 - (cpd / limit) ** shape, 0) / (1 - (coarsest / limit) ** shape))


def _log_likelihood(sweep: Acuity, limits: Floats, peaks: Floats, shape: float) -> Floats:
    """Limits by peaks. The amplitude of a sinusoid in noise follows Rice's distribution."""
    total = np.zeros((len(limits), len(peaks)))
    # Without a floor, a sweep with next to no noise would fit no point of the grid.
    noise = np.maximum(sweep.noise, 0.01 * sweep.amplitudes.max())
    for cpd, seen, noise_rms in zip(sweep.steps_cpd, sweep.amplitudes, noise, strict=True):
        true = np.outer(_fall(cpd, sweep.steps_cpd[0], limits, shape), peaks)
        variance = noise_rms**2 / 2 + (MISFIT * true) ** 2
        on_curve = _rice(seen, true, variance)
        # Anywhere below the curve: that range of amplitudes, blurred by the noise.
        shares = np.linspace(0.05, 0.95, 10)
        below = _rice(
            seen, np.multiply.outer(shares, true), noise_rms**2 / 2 + (0.05 * true) ** 2
        ).mean(axis=0)
        chance = np.where(limits > COARSE_RATIO * cpd, COARSE_CHANCE, NOTCH_CHANCE)[:, None]
        total += np.log((1 - chance) * on_curve + chance * below + np.finfo(float).tiny)
    return total


def _rice(seen: float, true: Floats, variance: Floats) -> Floats:
    """The density, but for the factor `seen`, which is the same for every curve."""
    gauss = np.exp(-((seen - true) ** 2) / (2 * variance)) / variance
    return np.asarray(gauss * special.i0e(seen * true / variance))
