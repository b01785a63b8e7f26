"""The tolerances and sample sizes that steer the algorithms, each with its reason."""

# ---- The sample sizes that change what is done

# Up to this many subjects, several maxima in a frailty variance are common and the loss of the
# cross-validation is jagged. More variances are then tried, also in resamples, and every κ.
SMALL_SAMPLE = 120
# Up to this many subjects, a likelihood that levels off as the hazard grows is also searched from
# scattered effects. With an imperfect test, that finds a higher maximum in about 6% of samples
# of 200.
MODERATE_SAMPLE = 500
# From this size a second maximum is rare and each evaluation is costly. Further starts are left
# out, and the fit starts from that of a subsample.
LARGE_SAMPLE = 10_000

# ---- Starting values

# The first start of a frailty variance, in the middle of the values that are met in practice.
START_VARIANCE = 0.5
# Further starts on either side of it, for the maxima near 0 and far out that small samples have.
SMALL_VARIANCE = 0.2
USUAL_VARIANCE = 1.0
LARGE_VARIANCE = 4.0
# In a moderate sample a second maximum lies less far out.
RAISED_VARIANCE = 2.0
# A floored hazard gives a variance of exactly 0 a maximum of its own, and the step from a larger
# start can jump to it over a higher one. A start this near 0 climbs to that one.
VARIANCE_OFF_ZERO = 0.01
# A variance below this, which gains less log-likelihood than this, is 0 to any sample.
NEGLIGIBLE_VARIANCE = 1e-4
# The other parameters get this many steps to adapt to a starting variance before it is freed,
# or fewer once the Newton decrement is this small. Otherwise the first step undoes the start.
ADAPTING_STEPS = 12
ADAPTED_DECREMENT = 0.02
# A starting variance is given up if the adapted fit is this much log-likelihood below the best.
# Starts that lead to a higher maximum lie within this, in simulated samples of 30 to 150.
VARIANCE_LOSS = 2.0
# Within a few standard errors of a maximum, the gain that remains is about half the decrement.
QUADRATIC_DECREMENT = 6.0
# A rival start has this share cured of those who were not seen to fail, and a hazard so many times
# the default. Another also has this multiple of the shape, and others have logits of cure this far
# apart at the two ends of a covariate.
MOST_CURED = 0.9
EARLY_FAILURES = 10.0
SUDDEN_ONSET = 3.0
CURE_CONTRAST = 4.0
# Those shares are only guesses, so such a start is given up only if it loses this much.
CURE_LOSS = 10.0
# Rival starts put each unseen onset at this share of its interval, with this multiple of the
# default shape.
EARLY_ONSETS = (0.1, 0.1)
LATE_ONSETS = (0.95, 1.5)
# Rival starts of a generalised gamma have these values of Q. At the last number its gamma has a
# shape of 0.01, and no sample can tell it from its limit at an infinite Q.
SKEWED_QS = (-2.0, 3.0)
LARGEST_Q = 10.0
# A covariate with more values than this is continuous. No more shares or shapes are profiled.
MOST_GROUPS = 10
# A logit that changes by this much in a standard deviation is a step, and so is an onset with this
# multiple of the fitted shape. A step that gains less log-likelihood than this over a finite
# maximum does so by chance, through a few subjects.
STEP_FACTOR = 10.0
DEGENERATE_GAIN = 10.0
# A lower maximum is kept if it is within this of the best, which is the cut-off at about 99.9%.
RIVAL_LOSS = 5.5
# A climb whose decrement is this small has less log-likelihood than this left to gain.
SETTLED_DECREMENT = 1e-3
SETTLED_GAIN = 0.05
# A climb has reached a known maximum within this squared distance, in standard errors.
SAME_MAXIMUM = 0.01
# The profile of a variance is one hill if its slope is at most this multiple of its mean slope from
# the top. A parabola has 2. The slack, in log-likelihood, is the error of an adapted fit.
HILL_STEEPNESS = 2.2
HILL_SLACK = 0.005
# The effects in one period, per standard deviation, that are tried as further starts.
PERIOD_EFFECTS = (-6.0, -2.0, -0.7, 0.7, 2.0, 6.0)
# The lengths of the scattered effects, per standard deviation, from strong to nearly separating.
# Each length is tried in two random directions and in their opposites.
SCATTER_LENGTHS = (1.5, 3.0, 6.0, 1.5, 3.0, 6.0)
# A further start that has not overtaken the best fit after this many steps is given up.
TRIAL_STEPS = 25
# A further start must gain this much log-likelihood, so that rounding chooses nothing.
LEAST_GAIN = 1e-7
# A baseline coefficient this many times its default start is on its way to infinity.
RUNAWAY_HEIGHT = 1e4
# Log-likelihoods this close are equal but for rounding.
EQUAL_LIKELIHOODS = 1e-9
# A start that is taken from another fit keeps each baseline coefficient within these multiples of
# its default, since that fit can be wrong about a coefficient at 0 or at infinity.
START_HEIGHTS = (0.01, 20.0)
# Newton's method needs about five steps from the maximum of a similar problem. If it needs more
# than this, the fit begins again from the default starts.
NEARBY_STEPS = 30
# An infinite baseline is refitted only if it costs less log-likelihood than this as it stands. The
# other parameters do not make up more.
INFINITE_BASELINE_LOSS = 4.0
# A baseline coefficient this many times its default start is past the dip in the likelihood that
# can lie between an ordinary maximum and one at or near an infinite baseline.
BEYOND_VALLEY = 100.0

# ---- Large samples

# The share of rows in a subsample. Its whole fit costs less than one step on all the rows.
SUBSAMPLE_SHARE = 1 / 12
# A subsample with fewer independent units than this says too little to start from.
SUBSAMPLE_UNITS = 20
# So does one with fewer rows than this for each parameter, as with many small strata.
SUBSAMPLE_ROWS_PER_PARAMETER = 10
# The fit of a subsample stops at this Newton decrement, a tenth of its own sampling error.
SUBSAMPLE_DECREMENT = 0.01
# A large fit whose variance is this many standard errors from 0 cannot be below the fit without a
# frailty, which is then left until a test asks for it.
FAR_FROM_ZERO = 3.0
# This many rows are enough to see whether a sample repeats itself. It is merged if at most this
# share of them are distinct.
PROBE_ROWS = 2000
DISTINCT_SHARE = 0.8

# ---- The solvers

# An ordinary fit by Newton's method takes under 50 steps, and one that diverges shows it well
# before this many. EM and BFGS converge linearly, and need far more.
NEWTON_MAXITER = 300
FIRST_ORDER_MAXITER = 20_000
# The Newton decrement g'H⁻¹g is a squared distance in standard errors. Newton's method stops a
# millionth of an error from the maximum, and EM and BFGS a ten-thousandth.
NEWTON_TOLERANCE = 1e-12
FIRST_ORDER_TOLERANCE = 1e-8
# The longest step in the logarithm of a jump or of a smooth curve's coefficient. A quadratic model
# of an exponential is worthless beyond it.
LONGEST_LOG_STEP = 4.0
# The rows that fix a baseline's level lie within this many standard deviations of the mean.
FARTHEST_CENTRE = 5.0
# The least curvature that a step relies on, relative to a unit diagonal. Less is rounding.
LEAST_CURVATURE = 1e-12
# The rounding in a curvature that is a difference, as a share of its terms, with room to spare.
ROUNDED_CURVATURE = 1e-14
# The most rounds of constraints added to one step. Each adds a corner of the covariates' hull.
MOST_CONSTRAINT_ROUNDS = 200
# The acceleration of EM remembers about as many steps as a large model has parameters. It pauses
# after this many, so that parameters can move onto their bounds or off them.
EM_MEMORY = 40
EM_STEPS_PER_RUN = 150

# ---- What the data do not determine

# The variance of an effect per standard deviation, collinearity allowed for. An error of 100 on the
# log scale needs an information far below that of one event, so the likelihood is flat there.
DIVERGING_VARIANCE = 1e4
# Below this Newton decrement, that flatness is no accident of an early stop.
DIVERGING_DECREMENT = 1e-3
# Over a step of a coefficient's own size, this slope and this curvature change no printed digit of
# the likelihood. A converged fit's slopes are under 1e-6, and along a direction they add up.
FLAT_SLOPE = 1e-5
FLAT_CURVATURE = 1e-9
FLAT_SLOPE_ALONG_DIRECTION = 1e-4

# An effect has run off if it moves the linear predictor by this much over its covariate's range.
# One for which the baseline can stand in has no information either, but stays near its start.
RUN_OFF = 2.0
# A chance or a cumulative hazard below this, at an infinite effect, is on its way to 0.
VANISHED = 1e-6

# ---- The weight of a penalty

# κ is chosen without the frailty, and then acts on the far steeper baseline given it, so it can
# shrink a strong frailty. It is dropped if it moves an estimate by this many standard errors.
GUARDED_SHIFT = 0.5
# The weight that is best for a curve still shrinks a strong variance, by most of a standard error
# at n = 500, and no penalty overstates it as much. In simulations a tenth of it had neither bias.
UNDERSMOOTHING = 0.1
# A search would visit most of a grid of κ this short, so all of it is fitted.
SHORT_GRID = 12
# The smooth penalty's curvature at the start is about the information of ten events.
FIRST_STIFFNESS = 10.0
# A stiffer penalty than this, per subject, would swamp the information in rounding.
LARGEST_STIFFNESS = 1e5
# No curve would show so few effective parameters beyond those of the stiffest penalty.
INVISIBLE_PARAMETERS = 0.02
# The 95% point of χ²₁. Bands use the lightest weight whose -2 log marginal likelihood is within
# this of the best, which is the lower 95% limit of the weight.
PLAUSIBLE_WEIGHT_DEVIANCE = 3.84
# The quadratic approximation is trusted for a change in the log weight up to the first of these.
# A change under the second moves no curve visibly, and is usually reached within ten rounds.
LONGEST_WEIGHT_STEP = 3.0
WEIGHT_TOLERANCE = 0.02
WEIGHT_ROUNDS = 30

# ---- Likelihood ratio limits

# A limit takes two to five points of the profile. Halving a bracket until it closes takes fifteen.
MOST_PROFILE_POINTS = 40
# Newton iterations for one of those points. One that needs more is better tried again from nearer.
PROFILE_POINT_ITERATIONS = 20
# Newton iterations for a point of a plotted profile, which has no second try from nearer.
PROFILE_CURVE_ITERATIONS = 100
# The error allowed in the root of the deviance. The last Newton step leaves about its square.
ROOT_TOLERANCE = 3e-3
# The width of a closed bracket, as a share of its distance from the estimate: about two errors.
BRACKET_TOLERANCE = 1e-4
# Until a value is ruled out, each is at most this many times as far out as the last, which is then
# still a useful start.
PROFILE_GROWTH = 3.0
# The Newton decrement at which a deviance is accurate enough for a limit.
PROFILE_DECREMENT = 1e-5
# The same for a point far from the limit, which only shows where to look next.
DISTANT_DECREMENT = 0.1
# A gain in the log-likelihood that shows another maximum, and not just a better converged one.
HIGHER_MAXIMUM = 1e-4
# Steps on the quadratic model toward the limit of a prediction. Two or three usually reach it,
# and a dozen where a parameter must run far along a ridge.
MOST_EDGE_STEPS = 20
# The decrement at which such a step is taken unchecked. It leaves about 1e-4 of a standard error.
EDGE_DECREMENT = 1e-3
# How far below the cut-off such a step may land. Further out, the quadratic model is a poor guide.
EDGE_OVERSHOOT = 1.5
# The slope of the log-likelihood per standard error at a limit is about z. One that is far steeper
# says nothing of the next limit.
LARGEST_PULL = 100.0
# A lower limit under this share of its estimate is reported as 0.
NEGLIGIBLE_LIMIT = 1e-4
# A limit that needs the baseline to grow by more than this factor is reported as infinite.
UNBOUNDED_GROWTH = 1e9
# A prediction's target is within this factor of its value at the start, which is then still useful.
LARGEST_TARGET_RATIO = 100.0
# What diverges with the fit has an infinite limit if the root of the deviance is still under
# FLAT_ROOT this much further out: in an effect per standard deviation, or in a prediction's log.
# Going further would cost hundreds of evaluations, in a curved valley, to show the same.
FLAT_DISTANCE = 2.0
FLAT_ROOT = 0.05
# A profile that is that far out, and whose root rises by less than this for each unit, has levelled
# off for good.
FLAT_ROOT_SLOPE = 1e-4

# ---- The starts of a limit

# A region is bent if a profile ends beyond this multiple of Wald's reach, with this much added for
# a parameter at its bound. So it is if that reach is longer than any quadratic model holds.
BENT_RATIO = 1.5
BENT_SLACK = 0.5
BENT_REACH = 10.0
# A limit is sought from so many of the starts. Of 200 limits of cure curves, 16% fall short by over
# 0.03 with none, and more than three gain little.
LEADING_STARTS = 3
# The end of a profile may lie this far past the cut-off, in the root of the deviance.
END_SLACK = 0.01
# An infinite coefficient comes down to a power of 4 from this one up, at first in such strides.
LOWEST_POWER = -4
POWER_STRIDE = 6
# A parameter leaves its bound by this many events' worth, which costs little likelihood.
NUDGE = 0.3

# ---- Steps to the edge of the region

# A point within this much log-likelihood of the edge is a good start for the search that follows.
NEAR_EDGE = 0.1
# A step that gains less than this share of a standard error has nowhere to go.
NEGLIGIBLE_GAIN = 1e-5
# A step must keep this share of the gain that the model promises, as in Armijo's rule. It is
# shortened so many times, each by the first factor, or by the second if it ended on a bound.
PROMISE_KEPT = 0.05
EDGE_SHORTENINGS = 6
EDGE_SHORTENING = 0.4
SHORT_OF_BOUND = 0.8
# A parameter that the likelihood ignores can move by this much, beyond its own size.
FREE_REACH = 3.0
# A prediction that depends on the heights by less than this takes no curvature from them.
LEAST_ELASTICITY = 1e-8
# A step ends at the cut-off within the first share of z², and counts as near it within the second.
ROOM_TOLERANCE = 5e-5
ROOM_SLACK = 0.05
# The multiplier changes little from one step to the next, so it is first moved by this factor. So
# many trials bracket it, and as many more refine it.
PULL_FACTOR = 1.25
MULTIPLIER_TRIALS = 7
# Two trials are joined by a straight line if their steps are this short, or their multipliers this
# close. No bound is then likely to lie between them.
SHORT_STEP_DECREMENT = 0.3
MULTIPLIER_TOLERANCE = 0.03
# A pull keeps this share of its multiplier, since a pull of 0 means a step short of the edge.
LEAST_PULL = 0.01

# ---- Points of a prediction's profile

# The pull toward a target, per squared distance, is first ten times the profile's own curvature of
# about z². It is stiffened if a point misses by this share of the way, up to where rounding begins.
FIRST_PULL_STIFFNESS = 40.0
STIFFENING = 8.0
TARGET_MISS = 0.2
STIFFEST_PULL = 1e6
# The first target is at least the estimate over this, so that its logarithm is finite.
FIRST_TARGET_RATIO = 30.0
# Such a point is solved to the first Newton decrement, and still counts up to the second.
LAGRANGIAN_DECREMENT = 1e-4
LAGRANGIAN_SLACK = 1e-2
# The slope of the root is the multiplier over the root, which is mostly error below this.
LEAST_ROOT = 0.1
# A prediction's curvature comes from differences over this share of each parameter's size, which is
# taken to be at least the second number.
DIFFERENCE_STEP = 1e-6
LEAST_SIZE = 1e-2
# An effect that has moved so many times as far as a profile ever goes will move for ever.
ENDLESS_MOVES = 3

# ---- Drawn bands

# The error allowed in a drawn limit, on the probability scale. It is about the width of a line.
DRAWN_TOLERANCE = 0.003
# A band is solved at this many evenly spaced times before any are added where it needs them.
FIRST_BAND_TIMES = 3
# The curves that touch a band at neighbouring solved times may be this many tolerances apart. The
# edge then passes about one tolerance beyond them, and its error is a part of that.
BAND_GAP = 4.0
# Tracing takes a turn or two for each time that it solves. After this many for each of a figure's
# times, what is left of the band stays open.
BAND_TURNS = 10

# A prediction at the time inf is read at this multiple of the largest time. A baseline that still
# grows there as a power of the time above the second number is taken to grow without bound.
FAR_TIME = 1e6
LEAST_POWER = 1e-3
# The limits of a curve that may level off are sought from those at this multiple.
LATE_TIME = 10.0
