"""Two of the models in Caswell (2014)."""

import numpy as np

from jfrail import Model

SWEDEN = Model.named("gamma-gompertz", a=0.034 * np.exp(-8.4), b=0.12, gamma=1 / 8.23)
WASP = Model.named("gamma-gompertz", a=0.0278, b=0.4575, gamma=1 / 0.464)
