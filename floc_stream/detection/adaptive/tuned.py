"""The adaptive method's tuned numbers, each with its unit and its reason.

docs/adaptive.md has the formulas that use them, and judge.py defines episode, fault, precedent and
habit. `python -m benchmarks.detection.ablation` shows what each special rule gains. The constants
of the false-alarm formula are a fit to simulations, and are in threshold.py.
"""

# ---- The judge: its memory of what is ordinary ----
# "Single" is for one record's error or step, and "lasting" for a departure of three bins.

# The share of sizes that lies above the ordinary, in each direction.
SINGLE_TAIL = 0.006
LASTING_TAIL = 0.02
# A quantile's least learning rate: its step, as a share of itself. It sets how many weeks the
# memory spans.
SINGLE_LEARNING_RATE = 0.0055
LASTING_LEARNING_RATE = 0.024  # Times the square root of the bin size, since wide bins are few,
LASTING_FASTEST_RATE = 0.2  # but no more than this.
# After n sizes the rate is at least YOUNG_LEARNING_RATE / (n + YOUNG_SIZES), as for a running mean.
YOUNG_LEARNING_RATE = 40.0
YOUNG_SIZES = 60.0
# An episode above this multiple of the ordinary is a fault. It becomes a precedent, and moves the
# quantile only as far as faults are a habit.
FAULT_RATIO = 1.9
# An episode lasts until a size is below this share of the ordinary, and is learnt from only then.
EPISODE_END = 0.75
# The excess in one direction is at least this share of the excess in the other.
OTHER_DIRECTION = 0.62
OTHER_DIRECTION_MOST = 2.0  # The cap on that, as a multiple of the direction's own ordinary.

# ---- The judge: the discount for repeats ----

# A repeat loses this share of the octaves that its precedents cover.
REPEAT_DISCOUNT = 0.6
# The cap on that discount, in octaves, so that a large fault is still reported.
SINGLE_MOST_DISCOUNT = 0.6
LASTING_MOST_DISCOUNT = 1.2
# A precedent covers at most this many octaves more than the size that is being scored.
PRECEDENT_MARGIN = 0.25
PRECEDENT_HALF_LIFE = 36.0  # Days.
# Faults that fill this share of the time are a habit: their precedents are ordinary.
SINGLE_HABIT = 0.043
LASTING_HABIT = 0.06
# The exponent of the habit's weight, so that a smaller share counts for far less.
HABIT_POWER = 2.5
HABIT_MARGIN = 0.85  # Octaves. A habit's next episode is often somewhat larger than its last.
HABIT_DAYS = 10.0  # The share of the time is a mean over this many days,
HABIT_RECORDS = 2000.0  # or over so many records if that is longer.
HABIT_PRIOR = 200.0  # Quiet records that a new series is credited with.
# Many short faults are a habit too, so each counts as at least this many records. The time that
# those span is kept between the two bounds below.
EPISODE_RECORDS = 10.0
EPISODE_LEAST_SECONDS = 330.0
EPISODE_MOST_SECONDS = 3000.0

# ---- The judge: what is too small to matter ----

TINY_OF_LEVEL = 0.001  # A move is negligible if it is below this share of the level,
TINY_OF_RANGE = 0.02  # and below this share of the daily profile's amplitude.
# In a series with bursts, the ordinary lasting change is at least the smaller of these shares of
# the level and of the bursts.
SMALL_OF_LEVEL = 0.04
SMALL_OF_BURSTS = 0.1
SMALL_OF_HABIT = 0.014  # It is also at least this share of bursts that are a habit.

# ---- Jumps and kinks: the scales ----

# Records in a bin. The settings' sizes are added to these.
SCALES = (2, 6, 18, 54, 162)
# The weight of J and K, squared, at a bin size that the settings do not name.
UNNAMED_SIZE_WEIGHT = 0.6
FAR_RECORD = 4.5  # Sigmas. Three such records in a row raise an alarm at once.
REFERENCE_MEMORY = 32.0  # Bins in the fading mean from which a departure is measured.
# The same for a smooth series' narrowest scale, so that it judges a sudden step against the usual
# step, and not against the whole swing. In rough noise so short a reference would be noisy itself.
EDGE_MEMORY = 6.0
SMOOTH = 0.7  # The autocorrelation at which EDGE_MEMORY applies in full.
# A bin is clipped at this multiple of the ordinary before it moves the reference.
REFERENCE_CLIP = 3.0
LASTING_SIGMAS = 2.2  # Standard errors. Plain noise passes this once in a thousand bins.
# A factor on the learnt excess. A lasting change should be reported more rarely than a spike, and
# brings a second event when it ends.
LASTING_MARGIN = 1.25
WIDE_BIN = 18  # Records. In bins this wide, a sawtooth's autocorrelation has averaged out.
WIDE_MARGIN = 1.5  # A further factor for wide bins, which have seen few sizes.
YOUNG_SIGMA = 4.0  # After n records, sigma is an estimate that may be short by this over n.
YOUNG_BINS = 4.0  # After n bins the excess is taken as 1 + YOUNG_BINS / n times what was learnt.
# A scale's excess is at least this share of the next narrower scale's.
BORROWED = 0.36
BORROWED_YOUNG = 1.2  # This is added to the share while the scale is young.
# After this many bins, the addition falls with the square of their number.
BORROWING_BINS = 32.0
# Borrowing lags by this many bins, so that a change under way does not raise its own threshold.
BORROWING_DELAY = 10.0
# Autocorrelation above this is taken for wander, which the learnt excess describes better than
# AR(1) does.
TRUSTED_CORRELATION = 0.52
TRUSTED_BINS = 8.0  # That cap is phased in after a scale has seen this many bins.
# A series is restless as far as its ordinary is more than this many times its noise.
PLAIN_RATIO = 1.18
PLAIN_POWER = 4  # Beyond that ratio restlessness rises steeply: it is 0.88 at twice the noise.
RESTLESS_MEMORY = 300.0  # Records,
RESTLESS_YOUNG = 0.25  # or this share of a young series' records.
RESTLESS = 0.5  # Where a rule must say yes or no, a series is restless above this.
PLAIN = 0.2  # Below this it is plain noise, in which three far records need not wait for the bins.
# A coarse sensor may sit this many of its steps off by chance,
SENSOR_STEPS = 0.6
SENSOR_STEPS_A_BIN = 2.4  # though a wide bin is off by only so many steps in all,
HARDLY_MOVES = 0.2  # and less if under this share of its readings differ from the one before.
NEARLY_ALL_CYCLE = 0.9  # A profile that saves this share of the errors explains those steps.
# How far a day ordinarily lies from its profile, in the profile's typical errors.
DAY_TO_DAY = 3.6
SEGMENT_NOISE = 1.3  # A segment's error has this times its noise's variance, with the profile's.
# In a restless series, the new line after a change may be off by this share of the change.
LINE_ERROR = 0.6
LINE_ERROR_WHEN_BACK = 0.3  # The share of that after a return, since the old level is known.
LINE_ERROR_HALF_LIFE = 400.0  # Records.

# ---- Jumps and kinks: from an alarm to a typed change ----

HOLD = 10  # Records that a change must last. Anything shorter is an excursion.
MAX_WAIT = 90  # Records that an alarm waits for its type,
WAIT_BINS = 4.0  # and so many bins more if a lasting departure raised it.
TAKEOVER = 1.5  # A narrower scale with this times the alarm's statistic has seen a sudden change.
# In a restless series a change at the threshold must last this many records more.
MARGINAL_HOLD = 60.0
MARGINAL_OCTAVES = 2.4  # That extra hold falls to zero at this many octaves above the threshold.
FADED = 0.85  # An alarm is dismissed after three fits in a row below this share of the threshold.
LOST = 4.0  # If an alarm is dismissed above this multiple of the threshold, the line starts again.
STILL_OUT = 0.6  # The share of a restless series' change that its latest record must still show.
# The line starts again if the forecast lies outside the range of all readings by this share of it.
RUNAWAY = 0.6
ENDED = 0.95  # The probability at which an excursion has ended,
MAY_HAVE_ENDED = 0.8  # and above which a change is not yet published.
LONGEST_EXCURSION = 8  # Records. A hump is a jump if it has flanks beyond so many,
FLANKS = 3.0  # which together are this many standard errors.
HUMP_TAIL = 1.5  # Sigmas. A hump is not over while its latest record is further out.
# The misfit above which neither shape will ever fit, so that waiting gains nothing.
SHAPELESS = 9.0
# The time to see a step goes as its size to the -2, and a ramp's to the -2/3. This factor makes the
# two about equally likely among changes that take equally long to see.
STEP_PRIOR = 4.2
COUNT_STEP_PRIOR = 10.0  # A further factor for counts, whose growing scatter looks like a ramp.
UNWANTED_TYPE = 0.05  # The prior of a type that is off, so that it is chosen only when clear.
WARMUP_CONFIDENCE = 0.9  # The least in a warm-up: nobody waits, and a restart costs history.
OBSERVED = 0.25  # The share of a jump that must lie within the range of all readings.
CLEAR = 3.0  # Standard errors that a fitted change needs.
# A restless series' marginal jump needs up to this many more, as wander fits no step well.
CLEAR_STEP = 7.0
# After this many records, a restless series may move back by chance, so a move that would end a
# jump must pass the usual threshold.
RESTLESS_ENDING = 300.0
UNDONE = 0.35  # A change has ended when no more than this share of it is left.

# ---- Following a change to its end ----

ONE_MOVE = 30  # Records. A change that begins so soon after a spike, the same way, continues it.
FIRST_RECORDS = 300  # A change before this is judged with too little known of the series' habits.
YOUNG_LINE = 100  # Records. The slope of a shorter line may be that of a change, or of one tooth.
SLOPE_SIGMAS = 3.0  # Standard errors. A frozen slope is doubted by this much, and dropped if less.
DATED_SLOPE = 3.5  # A jump gets a date for its limit if the slope is so many times that doubt.
AT_EDGE = 0.1  # The share of the readings' range, at either end, that counts as new ground.
BINS_IN_AGE = 16  # A change's gap is averaged in bins of this share of its age.
# A gap has grown if it has passed its mark by this share, and by this many standard errors.
GROWTH_SHARE = 0.05
GROWTH_SIGMAS = 2.0
MISSED_MARKS = 3.0  # It has stopped once it has been quiet for as long as this many marks took.
# A series is back if it is within twice the ordinary, or if only this share of the change is left.
NEARLY_UNDONE = 0.1
# It is not back while UNDONE is left, or up to this share if the forecast may be off by so much.
MOST_LEFT = 0.6
BACK_EVIDENCE = 20.0  # The CUSUM's limit. Chance seldom reaches it even if the size was overrated.
STILL_AWAY = 3.0  # One record that is away undoes this many that were back.
SPIKE_BACK = 3  # Records in a row.
STEP_STAYS = 300  # Records after which a step of the way back is a change of its own.
# A change is the new normal when it has not grown for the longer of these: its hold.
# An incident waits as long, unless `--resolve-after` replaces the first.
HOLD_SECONDS = 3600.0
HOLD_RECORDS = 30
GRAVE_RATIO = 5.55  # From a score of 82, which is critical, it must also have stayed for a day.
STUCK_HOLDS = 24  # Holds before a stuck value, or a stuck or silent series' incident, is normal.
# A return from a new normal is still its ending for this many holds, and for a day or this many
# records.
LATE_RETURN_HOLDS = 3
LATE_RETURN_RECORDS = 3000
# After its ending, a change's forecast is kept for this many records and for as long as it lasted,
# up to the second number. The rest of the way back is then no new change.
AFTER_ENDING = 100
AFTER_LONG = 1000
NEWS_RATIO = 1.19  # A rise of the ratio by a quarter of a doubling is worth a follow-up.

# ---- The warm-up ----

MOST_WIDENING = 0.4  # The share by which an uncertain noise level may raise the threshold.
WARMUP_THRESHOLD = 4.8  # Whatever the ARL: only a clear change restarts a warm-up.
# The sigmas that a change must have moved the series by, to be published during a warm-up.
PLAIN_JUMP = 3.0
PLAIN_KINK = 5.0
PLAIN_IN_GIVEN_WARMUP = 4.0

# ---- Spikes, changed noise and stuck values ----

BAND_SIGMAS = 3.5  # Twice this is beyond Gaussian and Poisson noise.
# After n records the noise is taken as 1 + YOUNG_NOISE / n times what was learnt.
YOUNG_NOISE = 40.0
# Spikes are judged against a sigma of at least this times the recent swing across the forecast, so
# that grown noise is not taken for spikes.
SWING = 1.1
STEP_SIGMAS = 5.2  # BAND_SIGMAS for steps, whose tails are heavier in real series.
# A step's noise is at least this share of the band's, since a smaller step is small beside the
# forecast's ordinary error.
STEP_OF_BAND = 0.44
# Steps are judged only if their sigma is below this multiple of the errors' sigma. In uncorrelated
# noise the multiple is the square root of 2.
SMOOTH_STEP = 1.3
STEP_AWAY = 0.6  # The share of a step that must lead away from the forecast.
SAME_SPIKE = 90  # Records in which a spike that goes on is not published again,
WORSE = 2.0  # unless it has grown by this factor.
NOISE_FACTOR = 1.85  # Under one block of Gaussian noise in a thousand is rougher by this.
NOISE_MARGIN = 2.2  # A factor on the learnt excess.
# The cap on the ratio of noise that has shrunk, whose logarithm has no bound near zero.
MOST_FOR_STEADIER = 4.0
# Steps are clipped at this multiple of the usual step, since larger ones are spikes.
NOISE_CLIP = 5.0
# A step of fewer sigmas that spans a gap in the records may be a drift. It waits for its type for
# at most this many records, which is half of what the history holds.
SMALL_ACROSS_GAP, MOST_GAP_WAIT = 6.0, 600
PLAIN_SLOPE = 10.0  # Standard errors. One short run may have a lesser slope by its wander.

# The sigmas by which a series in context may be off for long, as after a start or in a new mode;
# and while it learns its own history after it has lost its peers or its loads.
CONTEXT_DOUBT, RELEARNING_DOUBT = 1.0, 3.0

# A unit ordinarily lies within this many of its group's spreads from the median.
ORDINARY_SPREADS = 3.0
# An outlier gains a credit for each window apart, up to the most, and loses REJOINING for each one
# in which it is back.
REJOINING, MOST_CREDIT = 2, 96

STUCK_RECORDS = 10
STUCK_CHANCE = 1e-10  # A run is stuck only if its probability by chance is below this.

# ---- The forecast: its line, wander, noise and band ----

LINE_MEMORY = 10_000  # Records.
FAR = 3.0  # Sigmas. A record this far off may be an outlier, and counts for no more in a sigma.
OUTLIER = 3.5  # Sigmas. A lone record this far from its neighbours is taken out of the history,
BURST = 6.0  # and so is one of a run that lies this far from the levels before and after it.
OFF_THE_LINE = 4.0  # Sigmas. Noise does not put a record this far from a new line.
WANDER_MEMORY = 30.0  # Records.
NOISE_MEMORY = 2000.0  # Records.
CARRIED_WEIGHT = 150.0  # Records that the old noise level is worth after a change.
MAX_CORRELATION = 0.98
# The shares of repeated values that make a sensor coarse, and a series sparse.
COARSE_RATE = 0.05
SPARSE_RATE = 0.35
COARSEST = 0.1  # The largest share of its level that a sensor's step is taken to be.
ROUNDING = 0.35  # A coarse sensor's least sigma, in steps; a little above a uniform error's 0.29.
# A count is small if between these many a record are expected. Fewer may be the profile's error.
FEWEST_COUNTS, MOST_COUNTS = 0.5, 12.0
DISPERSION = 4.0  # Real counts come in bunches, and have up to this many times Poisson's variance.
# The forecast does not learn from a run of one value that is rarer than this.
IGNORED_RUN_CHANCE = 1e-4
# The bounds on the band's width at one time of day, over the whole day's.
NARROWEST_BAND = 0.55
WIDEST_BAND = 2.8
BAND_CHANCE = 0.2  # So much of a difference between hours may be chance.
BAND_DAYS = 5.0  # The days over which each part of the day's width is averaged.

# ---- The forecast: cycles ----

YOUNG_DAYS = 3  # A daily cycle is learnt within this many.
DAILY_CURVE = 7200.0  # Seconds. Errors that stay correlated for longer may be such a cycle.
PERIODS_REMEMBERED = 7
STALE_DAYS = 60  # A cycle that was last seen so long ago has to prove itself again.
FAR_SEGMENT = 2.5  # Typical errors. What lies further is clipped, unless it recurs.
# The learning rate of a holiday or an outage, over that of an ordinary period.
ODD_LEARNING_RATE = 0.2
# A profile comes into use when it saves this share of the errors, and more while it is young. It
# stays in use until it saves less than the second share.
BENEFIT_TO_START = 0.12
BENEFIT_TO_STAY = 0.03
QUICK_CAUTION = 0.6  # The further benefit that a profile must show if it moves at every segment.
WORST_BENEFIT = -0.3  # One holiday counts against a profile by no more than this.
UNSURE_SEGMENT = 3  # Half octaves: a segment this much rougher than others holds an edge or a job.
LEEWAY = 1.8  # There, errors within this multiple of the segment's roughness are ignored.
# When a cycle comes into use, the learnt sizes are multiplied by this, and by the share of the
# errors that the cycle leaves unexplained.
KEPT_WITH_CYCLE = 0.5
# A clock change must explain the errors of so many hours and segments,
CLOCK_HOURS = 8
CLOCK_SEGMENTS = 6
CLOCK_UNEXPLAINED = 0.2  # but for this share of their variance,
CLOCK_CLEAR = 3.0  # and they must be so many typical errors.
GROWTH_DECISIVE = 5.0  # The log likelihood ratio that decides whether a jump scaled the cycle,
GROWTH_A_RECORD = 1.5  # and the most that one record adds to it.
GROWTH_LINE_ERROR = 0.05  # How far off the scaled cycle may be, as a share of the jump.

# ---- The forecast: counters ----

NEAR_DUPLICATE = 0.25  # A record within this share of the typical spacing gives no rate.
COUNTER_RATES = 24  # A counter is recognised only after this many rates, and this many rises.
COUNTER_RISES = 8
FALL_DEBT = 200  # Rises that must follow a fall before it is forgiven.
# The rises that a reset costs, and any other fall. The first reset and a wrap are free.
RESET_COST, FALL_COST = 100, 8
# A count that changes by more than this factor at once may have a new unit. It has if its rate
# changes by the same factor, to within this power of it, and if it holds so many records' rises.
LEAP, SAME_FACTOR, OLD_COUNT = 3.0, 0.4, 30.0
DRIFT_FADING = 0.8
# A counter's `drift_size` over its `wobble` is 1.67 for counts, and 0.75 for noise about a line. A
# series becomes a counter at ADDS_UP, and ceases to be one below CANCELS.
ADDS_UP = 1.3
CANCELS = 0.85
# Usual spacings. A rate over a longer gap is that gap's mean, and says nothing of the present.
LONGEST_RATE = 16.0

# ---- The forecast: a series that begins to report more often ----

QUICKER = 2.5  # Records must come this many times as often as before,
QUICK_RECORDS = 12  # for so many records in a row.
# The least excess afterwards, in the old sigmas. What was one record's noise may be wander among
# closer records.
QUICKENED_EXCESS = 1.0
# Until then, a spike must be larger by up to this factor, which allows for 64 times the cadence.
MOST_EARLY_WIDENING = 4.0
