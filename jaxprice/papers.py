"""The models of five papers, each a composition of parts, in the paper's own parameters.

Where a paper prints a usable example, its numbers are the defaults; otherwise they are ordinary values.
"""

import math

import jax
import jax.numpy as jnp

from ._core.fields import Condition, Spec, checked, raise_unless
from ._core.staging import Real
from ._numerics.complex import as_complex
from .models.base import DOWNWARD, Sum
from .models.heston import Heston
from .models.levy import CGMY, BlackScholes, GammaJumps, Jumps
from .models.rates import CIRRate, HullWhite, RateLinked, Vasicek
from .models.sizes import INFINITE_FORWARD, DoubleExponential, Exponential, Fixed, JumpSize, Normal
from .models.time_change import CIR, TimeChanged

__all__ = ["anyanwu_kalu", "chang_wang", "li_wang", "makate_sattayatham", "pinkham_sattayatham"]

_ONE_PERCENT_UP = Fixed(value=math.log(1.01))
_TEN_BASIS_POINTS = Exponential(mean=0.001)
_CRASH = Normal(mean=-0.1, std=0.15)
_VARIANCE_SPIKE = Exponential(mean=0.05)
_POSITIVE = Spec(low=0)


def li_wang(
    *,
    sigma: Real = 0.05,
    lambda_1: Real = 1.0,
    log_y: JumpSize = _ONE_PERCENT_UP,
    r0: Real = 0.03,
    k: Real = 2.0,
    a: Real = 0.05,
    sigma_r: Real = 0.05,
    lambda_: Real = 1.0,
    x: JumpSize = _TEN_BASIS_POINTS,
) -> Sum:
    """Li and Wang, "Option pricing under jump diffusion model". The defaults are its section 5.2.

        dS/S = (r - λ₁ E[Y - 1]) dt + σ dW₁ + (Y - 1) dN₁
        dr = k (a - r) dt + σ_r √r dW + X dN - λ E[X] dt

    The paper compensates the rate's jumps and `CIRRate` does not, so its `theta` is `a - λ E[X] / k`.

    Args:
        sigma: the price's annual volatility between jumps.
        lambda_1: the expected number of jumps of the price a year.
        log_y: the distribution of `log Y`, the jump of the log price.
        r0: today's short rate.
        k: the rate's speed of mean reversion, per year, above 0.
        a: the rate's long-run mean, at least `λ E[X] / k`.
        sigma_r: the coefficient of the rate's volatility.
        lambda_: the expected number of jumps of the rate a year.
        x: the distribution of `X`, the rate's jump, which must be upward.
    """
    jumps = Jumps(intensity=lambda_, size=x)
    with jax.ensure_compile_time_eval():
        drift = jax.jvp(lambda z: jumps.exponent(as_complex(z)).real, (0.0,), (1.0,))[1]
        theta = checked("a", a, Spec(), "li_wang") - drift / checked("k", k, _POSITIVE, "li_wang")
        message = (
            "k a must be at least lambda E[X], or the rate would drift below zero; a - lambda E[X] / k is {}"
        )
        raise_unless([Condition(jnp.asarray(theta) >= 0, message, (theta,))], "li_wang")
    rate = CIRRate(r0=r0, kappa=k, theta=theta, sigma=sigma_r, jumps=jumps)
    return BlackScholes(sigma=sigma) + Jumps(intensity=lambda_1, size=log_y) + rate


def chang_wang(
    *,
    v1: Real = 0.06,
    kappa_1: Real = 1.5,
    theta_1: Real = 0.08,
    sigma_1: Real = 0.15,
    rho_1: Real = -0.5,
    v2: Real = 0.1,
    kappa_2: Real = 0.9,
    theta_2: Real = 0.1,
    sigma_2: Real = 0.12,
    rho_2: Real = -0.3,
    lambda_: Real = 0.6,
    kappa_lambda: Real = 3.0,
    theta_lambda: Real = 0.3,
    sigma_lambda: Real = 0.5,
    p: Real = 0.5,
    eta_1: Real = 5.0,
    eta_2: Real = 5.0,
    delta: Real = 0.1,
    eta: Real = 0.02,
) -> Sum:
    """Chang and Wang, "Option Pricing under Double Stochastic Volatility Model with Stochastic Interest Rates
    and Double Exponential Jumps with Stochastic Intensity". The defaults are its Table 1.

    Two Heston variances; double-exponential jumps `(p, eta_1, eta_2)` whose intensity is a CIR process from
    `lambda_`; and a Hull-White rate with mean reversion `delta` and volatility `eta`, fitted to the market's
    curve. The table's curve is `Market(rate=0.04)`.

    Args:
        v1: the first variance today.
        kappa_1: the first variance's speed of mean reversion, per year.
        theta_1: the level to which the first variance reverts.
        sigma_1: the volatility of the first variance.
        rho_1: the correlation of the first variance with the price's noise that it scales, in [-1, 1].
        v2: the second variance today.
        kappa_2: the second variance's speed of mean reversion, per year.
        theta_2: the level to which the second variance reverts.
        sigma_2: the volatility of the second variance.
        rho_2: the correlation of the second variance with the price's noise that it scales, in [-1, 1].
        lambda_: today's intensity, in jumps a year.
        kappa_lambda: the intensity's speed of mean reversion, per year.
        theta_lambda: the level to which the intensity reverts.
        sigma_lambda: the volatility of the intensity.
        p: the probability that a jump is upward, in [0, 1].
        eta_1: one over the mean upward jump of the log price, above 1.
        eta_2: one over the mean length of a downward jump, above 0.
        delta: the short rate's speed of mean reversion, per year.
        eta: the short rate's absolute annual volatility.
    """
    jumps = Jumps(intensity=1.0, size=DoubleExponential(p=p, eta_up=eta_1, eta_down=eta_2))
    intensity = CIR(x0=lambda_, kappa=kappa_lambda, theta=theta_lambda, sigma=sigma_lambda)
    return (
        Heston(v0=v1, kappa=kappa_1, theta=theta_1, sigma=sigma_1, rho=rho_1)
        + Heston(v0=v2, kappa=kappa_2, theta=theta_2, sigma=sigma_2, rho=rho_2)
        + TimeChanged(driver=jumps, clock=intensity)
        + HullWhite(kappa=delta, sigma=eta)
    )


def pinkham_sattayatham(
    *,
    sigma: Real = 0.2,
    lambda_: Real = 0.5,
    jump: JumpSize = _CRASH,
    v0: Real = 1.0,
    gamma: Real = 2.0,
    sigma_v: Real = 1.5,
    rho_v: Real = -0.6,
    r0: Real = 0.03,
    alpha: Real = 0.02,
    beta: Real = 0.5,
    sigma_r: Real = 0.015,
) -> Sum:
    """Pinkham and Sattayatham, "European Option Pricing for a Stochastic Volatility Lévy Model with
    Stochastic Interest Rates".

    Brownian motion of volatility `sigma`, and jumps of size `jump` at rate `lambda_`, both on the clock `∫v`:

        dv = γ (1 - v) dt + σ_v √v dW_v,    dr = (α - β r) dt + σ_r dW_r,    dW dW_v = ρ_v dt

    Args:
        sigma: the price's annual volatility between jumps, when `v` is 1.
        lambda_: the expected number of jumps a year, when `v` is 1.
        jump: the distribution of a jump of the log price.
        v0: the clock's speed today. It reverts to 1.
        gamma: the clock's rate of mean reversion, per year.
        sigma_v: the volatility of the clock's speed.
        rho_v: the correlation of the price's Brownian motion with the clock's, in [-1, 1].
        r0: today's short rate.
        alpha: the constant in the rate's drift. The rate reverts to `alpha / beta`.
        beta: the rate's speed of mean reversion, per year, above 0.
        sigma_r: the rate's absolute annual volatility.
    """
    driver = BlackScholes(sigma=sigma) + Jumps(intensity=lambda_, size=jump)
    clock = CIR(x0=v0, kappa=gamma, theta=1.0, sigma=sigma_v)
    owner = "pinkham_sattayatham"
    theta = checked("alpha", alpha, Spec(), owner) / checked("beta", beta, _POSITIVE, owner)
    return TimeChanged(driver=driver, clock=clock, rho=rho_v) + Vasicek(
        r0=r0, kappa=beta, theta=theta, sigma=sigma_r
    )


def makate_sattayatham(
    *,
    v0: Real = 0.04,
    kappa: Real = 2.0,
    theta: Real = 0.04,
    sigma: Real = 0.3,
    rho: Real = -0.6,
    lambda_s: Real = 0.5,
    log_jump: JumpSize = _CRASH,
    lambda_v: Real = 1.0,
    z: JumpSize = _VARIANCE_SPIKE,
) -> Sum:
    """Makate and Sattayatham, "Stochastic Volatility Jump-Diffusion Model for Option Pricing".

        dS/S = (r - λ_S E[Y]) dt + √v dW_S + Y dN_S,    dv = κ (θ - v) dt + σ √v dW_v + Z dN_v

    The two Poisson processes are independent.

    Args:
        v0: today's variance.
        kappa: the variance's speed of mean reversion, per year.
        theta: the variance to which it reverts between jumps.
        sigma: the volatility of variance.
        rho: the correlation of price and variance, in [-1, 1].
        lambda_s: the expected number of jumps of the price a year.
        log_jump: the distribution of `log(1 + Y)`, the jump of the log price.
        lambda_v: the expected number of jumps of the variance a year.
        z: the distribution of `Z`, the variance's jump, which must be upward.
    """
    variance = Heston(
        v0=v0, kappa=kappa, theta=theta, sigma=sigma, rho=rho, jumps=Jumps(intensity=lambda_v, size=z)
    )
    return variance + Jumps(intensity=lambda_s, size=log_jump)


def anyanwu_kalu(
    *,
    c: Real = 5.0,
    lambda_minus: Real = -35.0,
    lambda_plus: Real = 18.0,
    r0: Real = 0.06,
    alpha: Real = 0.8,
    beta: Real = 0.05,
    sigma: Real = 0.3,
    rate_c: Real = 0.5,
    rate_lambda_minus: Real = -20.0,
    rate_lambda_plus: Real | None = None,
    mu0: Real | None = None,
    mu1: Real | None = None,
) -> RateLinked:
    """Anyanwu and Kalu, "On Pricing European Call Option on Exponential Lévy Model with Jumps in
    Interest Rate".

        S = exp(X + Y),    r = Y,    dX = (μ₀ + μ₁ Y) dt + dJ_x,    dY = α (β - Y) dt + σ √Y dW + dJ_y

    `J_x` is the variance gamma process `(c, lambda_minus, lambda_plus)`. `J_y` is the upward half of
    another. By default `mu0` and `mu1` make the discounted price a martingale.

    The paper's own example is refused: its `lambda_minus = -1` makes the forward infinite, and its downward
    jumps in the rate, `rate_lambda_plus`, would take `Y` below zero.

    Args:
        c: the activity of `J_x`, per year.
        lambda_minus: minus the rate at which the upward jumps of `J_x` decay, below -1.
        lambda_plus: the rate at which its downward jumps decay, above 0.
        r0: today's short rate.
        alpha: the short rate's speed of mean reversion, per year.
        beta: the level to which the short rate reverts between jumps.
        sigma: the coefficient of the short rate's volatility.
        rate_c: the activity of `J_y`, per year.
        rate_lambda_minus: minus the rate at which the jumps of `J_y` decay, below -1.
        rate_lambda_plus: the paper's decay of downward jumps in the short rate. Any value is refused.
        mu0: the constant drift of `X`, per year.
        mu1: the drift of `X` for each unit of the short rate.
    """
    if rate_lambda_plus is not None:
        raise ValueError(f"anyanwu_kalu: {DOWNWARD} leave rate_lambda_plus out")
    steep = Spec(high=-1, why=INFINITE_FORWARD)
    up = -checked("lambda_minus", lambda_minus, steep, "anyanwu_kalu")
    jumps = GammaJumps(
        c=rate_c, decay=-checked("rate_lambda_minus", rate_lambda_minus, steep, "anyanwu_kalu")
    )
    rate = CIRRate(r0=r0, kappa=alpha, theta=beta, sigma=sigma, jumps=jumps)
    return RateLinked(driver=CGMY(C=c, G=lambda_plus, M=up, Y=0.0), rate=rate, mu0=mu0, mu1=mu1)
