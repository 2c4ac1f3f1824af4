# The thresholds of Newton's method. Lengths are in the parameters' units, and gains in log-likelihood. A gain that is
# not taken for each unit of weight shrinks with a sample of less than one unit.

# The trust region.
cdef double FIRST_RADIUS = 1  # a factor of e in a positive parameter
cdef double LARGEST_RADIUS = 100
cdef double LEAST_RADIUS = 1e-10  # a run that cannot take even this step is stuck
cdef double ENOUGH = 1e-3  # of its promised gain, for a step to be taken
cdef double POOR_STEP = 0.2  # below this share of the promise, the radius is halved
cdef double GOOD_STEP = 0.6  # above it, the radius is doubled
cdef double RETREAT = 0.4  # of a refused step, is the next radius; half of that if the objective was not finite
cdef double WALL = 10  # a promise above this for each unit in the sample comes from far down an exponential wall
cdef double WALL_GAIN = 1.2  # where a Newton step gains 2 (1 - 1 / e) = 1.26 times its promise

# Rounding.
cdef double ROUNDING = 1e-15  # of the objective, against its size and weight
cdef double NOISY = 1e8  # times that may be lost to a formula that cancels
cdef double CLOSE_STEP = 1e-4  # a step this short gains about as little as is lost, so it is taken on trust
cdef double CLOSING_STEP = 0.1  # so is one this short, if it promises as little and is under half the last
cdef double SINGULAR = 1e-12  # curvature below this share of the ordinary is rounding
cdef double RESOLUTION = 1e-14  # of a parameter. A peak narrower than this is a spike
cdef double LEAST_WEIGHT = 1e-30  # for each unit: keeps ratios finite where the rows have a chance of 1

# Arriving at a maximum.
cdef double STATIONARY = 1e-6  # twice the promise, for each unit of weight, below which convergence is tested
cdef double FIRM = 0.1  # curvature beyond this share of the ordinary does not loosen that test further
cdef double SHORT_STEP = 1e-3  # a step this short is at rest
cdef int CALM_STEPS = 3  # at rest, before weak curvature is believed; after twice as many it is a ridge
cdef double STEADY = 0.02  # the most that it may change in the last of them

# Levelling off, or leaving the parameter space.
cdef double NEGLIGIBLE_GAIN = 2e-7  # for each unit of distance
cdef int STALLS = 3  # negligible gains in a row, which end the run
cdef double GROWING = 1.3  # gains that grow by this factor are leaving a plain, however small they are
cdef double NEAR_LIMIT = 0.02  # a promise under which steps that keep gaining as on a wall are lengthened
cdef double LIMIT_GAIN = 2.1  # however long, such a step gains under twice its promise
cdef double AT_LIMIT = 200  # negligible gains. A promise under so many, after a lengthened step, foretells the limit
cdef double LEFT_TO_GAIN = 8  # times that promise. An exponential approach has 2 left, and one like 1 / x has 4
cdef double LONGEST_STRETCH = 4  # times
cdef double TELLING_STEP = 0.02  # a shorter step says nothing of the slope toward an edge
cdef double SMALL_GAIN = 1e-3  # a long step that gains less, and more than rounding, is nearing a limit
cdef int STILL_RISING = 2  # such steps in a row tell a boundary from a ridge
cdef double FAR = 10  # a run that ends this far from its start without a maximum was leaving the parameter space
cdef double STEEP = 1e-2  # a gain for each unit of distance that, at the edge, has no finite limit
cdef double CERTAINTY = 1e-5  # a log-likelihood this near 0, with no exact failure, cannot rise further
cdef double SADDLE = 1e-4  # damping, for each unit of weight, that shows a stationary point to curve upward

# Giving up.
cdef int TRIALS_A_STEP = 3, SPARE_TRIALS = 20  # evaluations allowed for each iteration, and beside those
cdef int FAIR_TRIAL = 100  # iterations. A run that was allowed fewer has failed, wherever it was heading
