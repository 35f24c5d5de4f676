import pytest

import calibration as cal
import jaxprice as jp


@pytest.mark.slow
def test_dax_with_kappa_changing_after_three_months(real_quotes):
    """The sum of squared errors in QuantLib's own test of its time-dependent Heston model."""
    surface = cal.read_quotes(real_quotes / "dax_2002-07-05.csv")
    start = jp.PiecewiseHeston(v0=0.1, times=[0.25], kappa=[10, 10], theta=0.1, sigma=0.5, rho=-0.5)
    fit = cal.calibrate(start, surface, starts=1)
    assert fit.converged and fit.model.times.tolist() == [0.25]
    assert 104 * (100 * fit.rmse) ** 2 == pytest.approx(74.4, abs=1)
