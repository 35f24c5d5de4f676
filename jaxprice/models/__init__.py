"""Models say what they know, a file for each family. They know no contract and no method."""

from . import base, events, heston, levy, mixture, multi_asset, piecewise, rates, rough, sizes, time_change

# The classes that a saved model names without their module.
BUILT_IN: dict[str, type] = {
    cls.__name__: cls
    for cls in (
        *(base.Sum, heston.Heston, heston.Bates, heston.SVCJ, piecewise.PiecewiseHeston, rough.RoughHeston),
        *(levy.BlackScholes, levy.Jumps, levy.Merton, levy.Kou, levy.GammaJumps, levy.VarianceGamma),
        *(levy.NIG, levy.CGMY, time_change.CIR, time_change.TimeChanged, multi_asset.MultiAsset),
        *(rates.Vasicek, rates.HullWhite, rates.CIRRate, rates.RateLinked, events.Events, mixture.Mixture),
        *(sizes.Normal, sizes.Fixed, sizes.Exponential, sizes.DoubleExponential, sizes.Uniform),
    )
}


def is_built_in(model: base.HasTransform) -> bool:
    """Whether a model has no part of a user's, so that there is no need to look for slips in it."""
    return base.every_part(lambda part: BUILT_IN.get(type(part).__name__) is type(part), model)
