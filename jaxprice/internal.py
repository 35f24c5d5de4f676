"""What `calibration` and the command use beyond the public names. It may change from release to release."""
# ruff: noqa: F401

from ._core.fields import Module, Spec, raise_unless, replaced, specs
from ._core.loops import shared
from ._core.precision import epsilon, is_double
from ._core.staging import Real, compiled, precisely, staged, to_host
from ._core.tiles import call, elementwise
from ._core.trees import Leaf, batch_shape, check, leaves, nodes
from ._numerics.black import bell, black, log_density, time_value, total_vol, upper_d
from .api.choice import choose
from .api.grouping import Groups, bucket, group
from .api.inputs import require_model, warn_of_slips
from .api.pricing import parameter_slopes
from .api.vols.american import search as american_vols
from .market import accrued
from .methods.cos import first_attempt
from .models.base import HasTransform, adopt, has_solver, is_model
