"""The same problems in pyPESTO, pynlme and NumPyro. Nothing here imports nbrandparam."""

import time

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

jax.config.update("jax_enable_x64", True)

NAMES = ["r0.mean", "lambda.mean", "R.mean", "r0.sd", "lambda.sd", "R.sd", "eps.sd"]
START = np.array([180, 0.6, 350, 5, 0.05, 15, 4])


def logistic(p, elapsed):
    return p[2] / (1 + (p[2] / p[0] - 1) * jnp.exp(-p[1] / 3 * elapsed))


def solved(p, elapsed):
    import diffrax

    return diffrax.diffeqsolve(
        diffrax.ODETerm(lambda t, r, _: p[1] / 3 * r * (1 - r / p[2])),
        diffrax.Tsit5(),
        0,
        elapsed[-1],
        None,
        p[0],
        saveat=diffrax.SaveAt(ts=elapsed),
        stepsize_controller=diffrax.PIDController(rtol=1e-7, atol=1e-10),
        adjoint=diffrax.ForwardMode(),
        throw=False,
    ).ys


def objective(path, ode):
    """Return the compiled Taylor-and-gamma cost and gradient, in log10 of each quantity."""
    frame = pd.read_csv(path).query("CellLine == '983b' and InitialCondition == 5000")
    days, index = np.unique(frame["Day"].to_numpy(float), return_inverse=True)
    y, curve = frame["R"].to_numpy(), solved if ode else logistic

    def cost(x):
        means, sds = 10 ** x[:3], 10 ** x[3:]

        def first(z):
            slope, value = jax.jacfwd(
                lambda z: (curve(means + sds[:3] * z, days - 3),) * 2, has_aux=True
            )(z)
            return slope, (slope, value)

        h, (g, f) = jax.jacfwd(first, has_aux=True)(jnp.zeros(3))
        shift, linear = jnp.trace(h, axis1=1, axis2=2) / 2, (g**2).sum(1) + sds[3] ** 2
        variance = linear + (h**2).sum((1, 2)) / 2
        third = 3 * linear * shift + 3 * jnp.einsum("ta,tab,tb->t", g, h, g)
        skew = jnp.clip((third - 3 * shift * variance - shift**3) / variance**1.5, -1.9, 1.9)
        skew = jnp.where(jnp.abs(skew) < 1e-4, 1e-4, skew)
        a = 4 / skew**2
        u = skew[index] * (y - (f + shift)[index]) / jnp.sqrt(variance)[index] / 2
        inside = jnp.maximum(u, -0.999)  # A slope outside the support leads the optimiser back.
        constant = (jnp.log(2 * np.pi * variance) / 2 + 1 / (12 * a) - 1 / (360 * a**3))[index]
        log = jnp.log1p(inside)
        return (constant + log + a[index] * (inside - log) + 100 * (inside - u)).sum()

    both = jax.jit(jax.jacfwd(lambda x: (cost(x),) * 2, has_aux=True))
    both = both if ode else jax.jit(lambda x: jax.value_and_grad(cost)(x)[::-1])

    def evaluate(x):
        gradient, value = both(x)
        return float(value), np.asarray(gradient)

    return evaluate


def pypesto_analysis(evaluate):
    """Fit from 16 starts and run the default profiles; return the optimum and the intervals."""
    import pypesto
    import pypesto.optimize
    import pypesto.profile

    np.random.seed(0)
    # Far tighter than nbrandparam's default bounds, which spares pyPESTO hopeless starts.
    lower, upper = np.log10(START / ([3] * 3 + [100] * 4)), np.log10(START * ([3] * 3 + [10] * 4))
    problem = pypesto.Problem(
        pypesto.Objective(evaluate, grad=True), lower, upper, x_guesses=[np.log10(START)]
    )
    optimizer = pypesto.optimize.ScipyOptimizer()
    result = pypesto.optimize.minimize(problem, optimizer, n_starts=16, progress_bar=False)
    pypesto.profile.parameter_profile(problem, result, optimizer, progress_bar=False)
    intervals = {}
    for i, profile in enumerate(result.profile_result.list[0]):
        ends = pypesto.profile.calculate_approximate_ci(
            profile.x_path[i], profile.ratio_path, np.exp(-1.92073)
        )
        intervals[NAMES[i]] = [10 ** float(end) for end in ends]
    return {"loglik": -float(result.optimize_result.fval[0]), "intervals": intervals}


def saem(path):
    """Fit Theoph by pynlme's SAEM, with the starts of `cases.theoph`; return the median of ka."""
    import pynlme

    def curve(phi, x, _=None):
        ka, clearance, volume = np.exp(phi)
        k, (t, dose) = clearance / volume, x.T
        return dose * ka / (volume * (ka - k)) * (np.exp(-k * t) - np.exp(-ka * t))

    frame = pd.read_csv(path)
    given = (
        frame[["Time", "Dose"]].to_numpy(),
        frame["conc"].to_numpy(),
        frame["Subject"].to_numpy(),
    )
    found = pynlme.nlmefitsa(*given, None, curve, np.log([3.2, 0.02, 0.92]), random_state=0)
    return float(np.exp(found[0][0]))


def hierarchical(times, y, start, bounds):
    """Sample a model with latent draws for each individual; return the seconds and the draws."""
    import numpyro
    from numpyro import distributions as dist
    from numpyro.infer import MCMC, NUTS, init_to_value

    def model():
        drawn = {name: numpyro.sample(name, dist.Uniform(*ends)) for name, ends in bounds.items()}
        values = jnp.array([drawn.get(name, 4.0) for name in NAMES])  # The noise may be known.
        z = numpyro.sample("z", dist.Normal().expand([3, len(y)]))  # Non-centred.
        p = values[:3, None] + values[3:6, None] * z
        numpyro.sample("y", dist.Normal(logistic(p, times), values[6]), obs=y)

    kernel = NUTS(model, init_strategy=init_to_value(values=start | {"z": np.zeros((3, len(y)))}))
    # Two chains, one on each core, take as many draws as our four.
    sampler = MCMC(kernel, num_warmup=1000, num_samples=2000, num_chains=2, progress_bar=False)
    began = time.perf_counter()
    sampler.run(jax.random.key(0))
    draws = {name: np.asarray(sampler.get_samples(True)[name]) for name in bounds}
    seconds = time.perf_counter() - began
    # NumPyro compiles again on every run, so the cost of that is measured with a tiny one.
    began = time.perf_counter()
    tiny = MCMC(kernel, num_warmup=1, num_samples=1, num_chains=2, progress_bar=False)
    tiny.run(jax.random.key(0))
    np.asarray(tiny.get_samples()["R.mean"])
    return seconds - (time.perf_counter() - began), draws
