"""From quote files to a fitted model."""

from .building.history import read_history as read_history
from .building.quotes import read_quotes as read_quotes
from .building.surface import Surface as Surface
from .calibrating import calibrate as calibrate
from .calibrating import calibrate_many as calibrate_many
from .fitting.least_squares import levenberg_marquardt as levenberg_marquardt
from .reading.errors import QuoteError as QuoteError
from .results.fit import Fit as Fit
from .results.fit import load as load
from .results.model_plots import plot_density as plot_density
from .results.model_plots import plot_distribution as plot_distribution
from .results.model_plots import plot_implied_vol_surface as plot_implied_vol_surface
from .risk.assessing import Risk as Risk
from .risk.assessing import book_risk as book_risk
from .risk.book import Book as Book
from .risk.positions.reader import read_book as read_book
from .studies.comparing import Comparison as Comparison
from .studies.comparing import compare as compare
from .studies.tracking import History as History
from .studies.tracking import history as history
