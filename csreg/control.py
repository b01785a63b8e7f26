"""The tolerances and sample sizes that steer the algorithms, each with its reason."""

# ---- The sample sizes that change what is done

# Up to this many subjects, several maxima in a frailty variance are common and the loss of the
# cross-validation is jagged. More variances are then tried, also in resamples, and every κ.
SMALL_SAMPLE = 120
# Up to this many subjects, a likelihood with plateaus is also searched from scattered effects.
# With an imperfect test, that finds a higher maximum in about 6% of samples of 200.
MODERATE_SAMPLE = 500
# From this size a second maximum is rare and each evaluation is costly. Further starts are left
# out, identical rows are merged, and the fit starts from that of a subsample.
LARGE_SAMPLE = 10_000

# ---- Starting values

# The first start of a frailty variance, in the middle of the values that are met in practice.
START_VARIANCE = 0.5
# Further starts on either side of it. A step can jump to 0 over a maximum near the small one.
SMALL_VARIANCE = 0.2
LARGE_VARIANCE = 4.0
# A variance below this, which gains less log-likelihood than this, is 0 to any sample.
NEGLIGIBLE_VARIANCE = 1e-4
# The other parameters get this many steps to adapt to a starting variance before it is freed,
# or fewer once the Newton decrement is this small. Otherwise the first step undoes the start.
ADAPTING_STEPS = 12
ADAPTED_DECREMENT = 0.02
# The lengths of the scattered effects, per standard deviation, from strong to nearly separating.
# Each length is tried in two random directions and in their opposites.
SCATTER_LENGTHS = (1.5, 3.0, 6.0, 1.5, 3.0, 6.0)
# A further start that has not overtaken the best fit after this many steps is given up.
TRIAL_STEPS = 25
# A further start must gain this much log-likelihood, so that rounding chooses nothing.
LEAST_GAIN = 1e-7
# A baseline coefficient this many times its default start is on its way to a plateau.
RUNAWAY_HEIGHT = 1e4
