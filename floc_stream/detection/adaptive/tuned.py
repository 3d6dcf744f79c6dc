"""The adaptive method's tuned numbers, each with its unit and its reason.

docs/adaptive.md has the formulas that they stand in. `python -m benchmarks.detection.ablation`
shows what each special rule gains. The constants of the false-alarm formula are a fit to
simulations, and stand in threshold.py.
"""

# ---- The judge: its memory of what is ordinary ----
# "Single" is for one record's error or step, and "lasting" for a departure of three bins.

# The share of sizes that lies above the ordinary, in each direction.
SINGLE_TAIL = 0.006
LASTING_TAIL = 0.02
# A quantile's least step, as a share of itself. It sets how many weeks the memory spans.
SINGLE_PACE = 0.0055
LASTING_PACE = 0.024  # Times the root of the bin size, since wide bins are few.
# The step after n sizes is at least YOUNG_PACE / (n + YOUNG_SIZES), as for a running mean.
YOUNG_PACE = 40.0
YOUNG_SIZES = 60.0
# Ordinaries. A larger episode is a fault: it becomes a precedent, and moves no quantile.
FAR = 1.9
# Ordinaries. An episode lasts until it falls below this, and teaches only then.
EPISODE_END = 0.75
# A series that often moves one way gets this share of the room the other way too,
OTHER_DIRECTION = 0.62
OTHER_DIRECTION_MOST = 2.0  # but at most this many times what it has there by itself.

# ---- The judge: the discount for repeats ----

# The share of a size's octaves that is lost as far as its precedents reached,
REPEAT_DISCOUNT = 0.6
# and the most octaves that this costs, so that a large fault stays news.
SINGLE_MOST_DISCOUNT = 0.6
LASTING_MOST_DISCOUNT = 1.2
# Octaves. A precedent that was larger still counts for this much more.
PRECEDENT_MARGIN = 0.25
PRECEDENT_HALF_LIFE = 28.0  # Days.
# Faults that fill this share of the time are a habit: their precedents are ordinary.
SINGLE_HABIT = 0.043
LASTING_HABIT = 0.06
HABIT_POWER = 2.5  # A smaller share counts for far less.
HABIT_MARGIN = 0.85  # Octaves. A habit's next episode is often somewhat larger than its last.
HABIT_DAYS = 10.0  # The share is taken over this long,
HABIT_RECORDS = 2000.0  # or over so many records if that is longer.
HABIT_PRIOR = 200.0  # Quiet records that a new series is credited with.
# Many short faults are a habit too, so each counts as this many records, within these seconds.
EPISODE_RECORDS = 10.0
EPISODE_LEAST_SECONDS = 330.0
EPISODE_MOST_SECONDS = 3000.0

# ---- The judge: what is too small to matter ----

TINY_OF_LEVEL = 0.001  # A share of the level,
TINY_OF_RANGE = 0.02  # and of the daily cycle's swing.
# For a lasting change in a series with bursts: a share of the level, and of those bursts.
SMALL_OF_LEVEL = 0.04
SMALL_OF_BURSTS = 0.1
SMALL_OF_HABIT = 0.014  # Whatever the level, a share of bursts that are a habit.

# ---- Jumps and kinks: the scales ----

# Records in a bin. The settings' sizes are added to these.
SCALES = (2, 6, 18, 54, 162)
UNASKED_WEIGHT = 0.6  # Of the squared statistics of a size that the settings do not name.
FAR_RECORD = 4.5  # Sigmas. Three such records in a row raise an alarm at once.
REFERENCE_MEMORY = 32.0  # Bins.
# The same for a smooth series' narrowest scale, so that it judges a sudden step against the usual
# step, and not against the whole swing. In rough noise so short a reference would be noisy itself.
EDGE_MEMORY = 6.0
SMOOTH = 0.7  # The autocorrelation from which that holds in full.
REFERENCE_CLIP = 3.0  # Ordinaries.
LASTING_SIGMAS = 2.2  # Standard errors. Plain noise passes this once in a thousand bins.
# On the learnt excess. A lasting change is rarer news than a spike, and comes with an ending.
LASTING_MARGIN = 1.25
WIDE_MARGIN = 1.5  # A further one for bins of 18 records or more, whose memory is thin.
YOUNG_BINS = 4.0  # After n bins the excess is taken as 1 + YOUNG_BINS / n times what was learnt.
# A scale's excess is at least a share of the next narrower one's: this much for good,
BORROWED = 0.36
BORROWED_YOUNG = 1.2  # and this much more while it has seen fewer bins than
BORROWING_BINS = 32.0
BORROWING_DELAY = 10.0  # Bins, so that a change under way does not raise its own threshold.
# More autocorrelation than this is wander, which the memory knows better than AR(1) does,
TRUSTED_CORRELATION = 0.52
TRUSTED_BINS = 8.0  # once it has seen so many bins.
# A series is restless as far as its ordinary is more than this many times its noise.
PLAIN_RATIO = 1.18
RESTLESS_MEMORY = 300.0  # Records.
# A coarse sensor may sit this many of its steps off by chance,
FLICKER_STEPS = 0.6
FLICKER_RECORDS = 2.4  # though a wide bin is off by only so many steps in all.
# How far a day ordinarily lies from its profile, in the profile's typical errors.
ODD_DAY = 3.6
# The new line after a change may be off by this share of it, in a restless series.
AFTERMATH = 0.6
AFTERMATH_HALF_LIFE = 400.0  # Records.

# ---- Jumps and kinks: from an alarm to a typed change ----

HOLD = 10  # Records that a change must last. Anything shorter is an excursion.
MAX_WAIT = 90  # Records that an alarm waits for its type,
WAIT_BINS = 4.0  # and so many bins more if a lasting departure raised it.
# In a restless series a change at the threshold must last this many records more.
MARGINAL_HOLD = 60.0
MARGINAL_OCTAVES = 2.4  # Above the threshold, where that has shrunk to nothing.
FADED = 0.85  # Of the threshold. An alarm is dismissed after three fits below this.
LOST = 4.0  # Thresholds. If an alarm is dismissed while so far out, the line starts again.
STILL_OUT = 0.6  # The share of a restless series' change that its latest record must still show.
# Ranges. A forecast that is so far outside all the readings there have been has lost its series.
RUNAWAY = 0.6
ENDED = 0.95  # The probability at which an excursion has ended,
MAY_HAVE_ENDED = 0.8  # and above which a change is not yet published.
# The misfit above which neither shape will ever fit, so that waiting gains nothing.
SHAPELESS = 9.0
# The time to see a step goes as its size to the -2, and a ramp's to the -2/3. This factor makes the
# two about equally likely among changes that take equally long to see.
STEP_PRIOR = 4.2
COUNT_STEP_PRIOR = 10.0  # A further one for counts, whose growing scatter looks like a ramp.
WHITE_BIN = 18.0  # Records. In bins this wide, a sawtooth's autocorrelation has averaged out.
CLEAR = 3.0  # Standard errors that a fitted change needs.
CLEAR_STEP = 7.0  # A restless series' marginal jump needs more, as wander fits no step well.
RESTLESS_ENDING = 300.0  # Records, after which a like move back in a restless series may be chance.
UNDONE = 0.35  # A change has ended when no more than this share of it is left.

# ---- The warm-up ----

WARMUP_THRESHOLD = 4.8  # Whatever the ARL: only a clear change restarts a warm-up.
# Sigmas: what is plain enough to be published during one.
PLAIN_JUMP = 3.0
PLAIN_KINK = 5.0
PLAIN_IN_GIVEN_WARMUP = 4.0

# ---- Spikes, changed noise and stuck values ----

BAND_SIGMAS = 3.5  # Twice this is beyond Gaussian and Poisson noise.
# After n records the noise is taken as 1 + YOUNG_NOISE / n times what was learnt.
YOUNG_NOISE = 40.0
SWING = 1.1  # Sigmas for each unit of the latest swings across the forecast: noise that has grown.
STEP_SIGMAS = 5.2  # The same for steps, whose tails are heavier in real series.
STEP_OF_BAND = 0.44  # A smaller step is small beside what the forecast ordinarily misses.
SMOOTH_STEP = 1.3  # Sigmas. The usual step of uncorrelated noise is the root of 2.
STEP_AWAY = 0.6  # The share of a step that must lead away from the forecast.
WORSE = 2.0  # A spike that grows by this factor is published again.
NOISE_FACTOR = 1.85  # Under one block of Gaussian noise in a thousand is rougher by this.
NOISE_MARGIN = 2.2  # On the learnt excess.
MOST_FOR_STEADIER = 4.0  # Ordinaries. Near no noise at all, its logarithm has no bound.
NOISE_CLIP = 5.0  # Usual steps. Larger ones are spikes.
STUCK_RECORDS = 10
STUCK_CHANCE = 1e-10  # That a run is so long by chance.

# ---- The forecast: its line, wander, noise and band ----

LINE_MEMORY = 10_000  # Records.
WANDER_MEMORY = 30.0  # Records.
NOISE_MEMORY = 2000.0  # Records.
CARRIED_WEIGHT = 150.0  # Records that the old noise level is worth after a change.
MAX_CORRELATION = 0.98
# The shares of repeated values that make a sensor coarse, and a series sparse.
COARSE_RATE = 0.05
SPARSE_RATE = 0.35
ROUNDING = 0.35  # A coarse sensor's least sigma, in steps; a little above a uniform error's 0.29.
HANGING_CHANCE = 1e-4  # A rarer run of one value teaches the forecast nothing.
# The band's width at one time of day, over the whole day's.
NARROWEST_BAND = 0.55
WIDEST_BAND = 2.8
BAND_CHANCE = 0.2  # So much of a difference between hours may be chance.
BAND_DAYS = 5.0  # That each hour's width remembers.

# ---- The forecast: cycles ----

PERIODS_REMEMBERED = 7
STALE_DAYS = 60  # A cycle that was last seen so long ago has to prove itself again.
FAR_SEGMENT = 2.5  # Typical errors. What lies further is clipped, unless it recurs.
ODD_PACE = 0.2  # A holiday or an outage teaches this much of what an ordinary period does.
QUICK_CAUTION = 0.6  # The further benefit that a profile must show if it moves at every segment.
LARGEST_SWELL = 0.25  # More than this in one period is a weekend or an outage, not growth.
UNSURE_SEGMENT = 3  # Half octaves: a segment this much rougher than others holds an edge or a job.
LEEWAY = 1.8  # Times such a segment's roughness, within which a record means nothing.
# When a cycle comes into use, this much of the ordinary stays, times the share that it leaves.
KEPT_WITH_CYCLE = 0.5
# A clock change must explain the errors of so many hours and segments,
CLOCK_HOURS = 8
CLOCK_SEGMENTS = 6
CLOCK_UNEXPLAINED = 0.2  # but for this share of their variance,
CLOCK_CLEAR = 3.0  # and they must be so many typical errors.
PROVEN_PERIODS = 4  # After which a profile holds no step that is no part of the cycle.
GROWTH_DECISIVE = 5.0  # The log likelihood ratio that decides whether a jump scaled the cycle,
GROWTH_A_RECORD = 1.5  # and the most that one record adds to it.
GROWTH_AFTERMATH = 0.05  # Of the jump: how far off the scaled cycle may be.

# ---- The forecast: counters ----

NEAR_DUPLICATE = 0.25  # Of the typical spacing.
COUNTER_RATES = 24  # Rates and rises that it takes to be recognised.
COUNTER_RISES = 8
FALL_DEBT = 200  # Rises that must follow a fall before it is forgiven.
DRIFT_FADING = 0.8
# The drift's size over the wobble is 1.67 for counts, and 0.75 for noise about a line.
ADDS_UP = 1.3
CANCELS = 0.85
# Usual spacings. A rate over a longer gap is that gap's mean, and says nothing of the present.
LONGEST_RATE = 16.0

# ---- The forecast: a series that begins to report more often ----

QUICKER = 2.5  # Times as often,
QUICK_RECORDS = 12  # for so many records in a row.
# Old sigmas. What was one record's noise may be wander among closer records.
QUICKENED_EXCESS = 1.0
