"""The odds that a new score in the first of Rubin's (1981) eight schools exceeds 50."""

import numpy as np
import pymc as pm
from scipy import integrate, stats

import oddsplug as op

EFFECTS = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])
ERRORS = np.array([15.0, 10, 16, 11, 9, 11, 10, 18])


def exact_probability():
    """Given tau the model is normal, which leaves one integral."""

    def density_and_tail(tau):
        covariance = 5**2 + tau**2 * np.eye(8)
        marginal = covariance + np.diag(ERRORS**2)
        gain = np.linalg.solve(marginal, covariance[0])
        sd = np.sqrt(covariance[0, 0] - gain @ covariance[0] + ERRORS[0] ** 2)
        density = stats.halfcauchy.pdf(tau, 0, 5) * stats.multivariate_normal.pdf(
            EFFECTS, cov=marginal
        )
        return density * np.array([1, stats.norm.sf(50, gain @ EFFECTS, sd)])

    (mass, tail), _ = integrate.quad_vec(density_and_tail, 0, 500, epsabs=0)
    return tail / mass


if __name__ == "__main__":
    with pm.Model() as model:
        theta = pm.Normal("mu", 0, 5) + pm.HalfCauchy("tau", 5) * pm.Normal("z", shape=8)
        y = pm.Normal("y", theta, ERRORS, observed=EFFECTS)

    idata = op.sample_for(model, event=y[0] > 50, rng=1, target_accept=0.95)
    print(op.estimate(op.from_pymc(model, idata, event=y[0] > 50), rng=1), end="\n\n")
    print(f"The exact probability, by quadrature: {exact_probability():.3e}")
