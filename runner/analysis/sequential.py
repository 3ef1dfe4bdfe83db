"""Look at a condition after every trial, and still raise no more than 5 % false alarms.

The 5 % are shared out among the looks beforehand, and each look's p-value is divided by its share.
The chance that any look passes is then at most the sum of the shares. That holds whatever ends the
condition, so the final analysis needs to know only at which look it did end.
"""

from dataclasses import dataclass

from scipy import special

from runner.analysis.significance import ALPHA

# For all the early looks together. The last keeps most, so a weak response loses little.
EARLY_SHARE = 0.2
# A condition is hopeless when its evidence is lower than all but this share of those with a
# response that the full count of trials detects with this power.
HOPELESS_CHANCE, HOPED_POWER = 0.025, 0.8


@dataclass(frozen=True)
class Looks:
    """One look after each trial, from the `first` to the `last` that is planned."""

    first: int
    last: int

    def is_early(self, n_trials: int) -> bool:
        return self.first <= n_trials < self.last

    def share(self, n_trials: int) -> float:
        """A session that was cut short before the first look has had one look, its last."""
        if self.is_early(n_trials):
            return EARLY_SHARE / (self.last - self.first)
        return 1 - EARLY_SHARE if self.first < self.last else 1.0

    def p_value(self, fixed_p_value: float, n_trials: int) -> float:
        """From that of a test which takes `n_trials` to have been fixed beforehand."""
        return min(1.0, fixed_p_value / self.share(n_trials))

    def is_hopeless(self, fixed_p_value: float, n_trials: int, n_components: int) -> bool:
        """`n_components` is channels times harmonics.

        The test is taken for a chi-squared one whose noncentrality grows with the trials. Where
        that is off, power suffers or trials are wasted, but no false alarm comes of it.
        """
        df = 2 * n_components
        needed = special.chdtri(df, ALPHA * self.share(self.last))
        hoped = special.chndtrinc(needed, df, 1 - HOPED_POWER) * n_trials / self.last
        seen = special.chdtri(df, max(fixed_p_value, 1e-300))
        return bool(special.chndtr(seen, df, hoped) < HOPELESS_CHANCE)
