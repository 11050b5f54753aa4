"""Every tuned constant of the default forecast. They were chosen on M3 and on the business benchmark's panels."""

# Exponential smoothing

# A fitted season and a fitted drift hold some noise, so they predict better when smaller.
SEASON_KEPT, DRIFT_KEPT = 0.95, 0.7
# An outlier recurs if its like, a period away, has this share of its size.
LEAST_RECURRENCE = 0.4
LEVEL_GAINS, SEASON_GAINS = (0.03, 0.1, 0.2, 0.35, 0.55, 0.8, 1.0), (0.0, 0.17, 0.42, 0.84)
# The likelihoods are raised to this power, since no filter on the grid is the truth.
TEMPERING = 0.7
FIRST_VALUES = 12
RECENCY_OFFSET, RECENCY_POWER = 6.0, 2.0
# The trend counts as no further from its average than this factor.
WIDEST = 10.0

# The direct forecast

# The moving averages' lengths, in observations, and the ridge as a share of each column's own sum of squares.
DIRECT_MEMORIES, DIRECT_RIDGE = (1.0, 3.0, 10.0, 30.0, 100.0, 1e4), 0.1
# Its weight after a long past, the past origins from which it has any, and how many more give it half of that.
DIRECT_WEIGHT, FEWEST_ORIGINS, HALF_EXPERIENCE = 0.9, 110, 120.0
# Its past errors: their weight in the spread, what they are widened by for being in-sample, and the steps over which
# their recent size is taken.
SPREAD_WEIGHT, IN_SAMPLE, ERROR_MEMORY = 0.8, 1.12, 45.0

# The combination

# Both in standard deviations of the last slope: its size, and its distance from the drift, that halve the shrinkage.
CERTAIN_SLOPE, CERTAIN_BEND = 50.0, 4.0
# The two forecasts together err less than either, and the other sources of error take up part of what is left.
VARIANCE_KEPT = 0.8
# The standard deviation of the log of the noise to come, and of the slope's error as a share of its size.
NOISE_SPREAD, VOLATILITY_SPREAD, SLOPE_ERROR = 0.1, 0.2, 0.45

# Damping

# A slope whose t² is this keeps half its size.
HALVED_T_SQUARED = 2.0
# The share of the slope that a knot takes with it, on average, and the share of the drift that does not last.
LOST_AT_KNOT, DRIFT_LOST = 0.5, 0.2
# A rise of g in logs becomes log(1 + λg) / λ.
SATURATION = 4.0

# Future changes

# The prior adds these changes, and these steps, to the ones seen.
PRIOR_KNOTS, PRIOR_SHOCKS, PRIOR_STEPS = 1.0, 0.15, 10.0
# In units of σ: a shock; a knot where the level wanders; elsewhere, the gap that a knot opens over the whole series.
SHOCK_SIZE, KNOT_SIZE, KNOT_GAP = 3.0, 0.2, 3.0

# Tails

# Logs are trusted up to the highest value seen, or this many σ above the expected path if that is higher.
TRUSTED_SIGMAS = 2.0
# On the plain scale, far rises are stretched by this share. Falls are left, so that no interval is narrowed.
SKEW = 0.5

# Counts

# The standard deviation of the log level at which the model and a smoothed average weigh the same.
EVEN_LEVEL_SD = 0.2
