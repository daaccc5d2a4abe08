"""Every constant that steers how a job is scheduled, with its reason.

None of them says how fast or how reliable servers are, since that is measured. They say how
cautious to be, how long to remember, and how much effort a decision is worth. After changing one,
run benchmarks/worlds.py, schemes.py, slow_servers.py and edge_hosts.py.
"""

# Before anything has been measured.
FIRST_LATENCY_S = 0.003  # A call on one machine takes about this long.
FIRST_JITTER_S = 0.05  # It is generous, so that a first call is not thought late too soon.
FIRST_COPY_BYTES_PER_S = 4e9  # About what one core copies.
TASK_S = 0.0005  # The master's time for sending one task.
MOVE_SHARE_OF_TASK = 0.25  # Ordering a block to be moved takes less bookkeeping than a task.

# Learning rates.
RATE_MEMORY_S = 0.5  # A rate fades as this much newer work is measured. Slow spells last longer.
RATE_SURPRISE = 2.5  # A rate that is off by this factor has changed, and is not merely noisy.
HALF_TRUST_S = 2.0  # A rate of this age is trusted by half, since the server may have changed.
USUAL_LINK_SHARE = 0.87  # A link's measured rate is its best. It keeps up about this share.

# Learning delays.
KEPT_CALLS = 256  # That is enough to see a trouble that strikes one call in a hundred.
RECENT_JOBS = 4  # Half of the weight fades with this half-life, so new trouble is soon believed.
NOTICEABLE_S = 0.003  # Delays that differ by less are the operating system's noise,
NOTICEABLE_FACTOR = 1.3  # and so are those that differ by less than this factor.
CHANGE_EVIDENCE = 25  # A G statistic that chance reaches about once in a thousand searches.
INDEPENDENT_CALLS = 3  # A job's calls share its luck, so they count as at most this many.
AWAITED_LATENCIES = 4  # A spare call is awaited this long after its job, to see its delay.

# Choosing a schedule.
TRIALS = 300  # A risk of 1% then shows in three of them.
SLOWEST_SHARE = 0.1  # A schedule is judged by its mean and by this share of its worst trials.
TAIL_WEIGHT_OF_WAVES = 0.2  # Of those. A wave's spares slow every job, so the mean counts most.
PRICE_OF_WAVE_WASTE = 0.08  # Above PRICE_OF_WASTE, since large spares spill into the next job.
ABOUT_AS_FAST = 1.03  # Servers within this factor count as equal, so that a wave spreads out.
DELAYS_THAT_MATTER = 1.7  # Waves are weighed if delays lengthen a stream by this factor.
MOST_COPIES = 8  # Of each tile. More would gain little even where most calls are lost.
MOST_MIXED_CELLS = 48  # Decoding more would take long, and amplify rounding errors too much.
REFIT_AFTER_S = 0.1  # Of running jobs. Fitting then takes about 1% of the master's time.
SHORT_JOB_S = 1.5  # A longer job waits for a fresh choice, which costs it about 1%.
RECHOOSE_FACTOR = 1.6  # A schedule is chosen anew when a measured figure moves by this factor,
OVERRUNS = 2  # when this many jobs in a row take clearly longer than forecast,
MOST_JOBS_A_CHOICE = 64  # and at the latest after this many jobs.
CORRECTING_JOBS = 8  # The latest jobs, whose real times correct the forecasts.
EXCESS_DUE_TO_TASKS = 0.6  # Of a wave's time beyond its forecast. Any wave would take the rest.

# Estimates for the user.
PROBE_SIZES = 192, 384, 768  # The first is quick on any link, and the last shows a server's speed.
PROBE_S = 0.4  # After a longer probe, a larger one is sent only for a much longer product.
FORECAST_ERROR = 1.2  # A forecast that real jobs have corrected is seldom off by a larger factor,
UNCHECKED_FORECAST_ERROR = 2  # and one that rests on probes alone seldom by more than this.

# Sizing tiles.
DEPTH = 2  # A worker holds this many tiles, so that it never waits for the next.
MOST_DEPTH = 4  # It holds more, up to this, while its calls take longer than its tiles.
MOST_OUT = 8  # Counting late tasks, whose memory cannot be reused.
TILE_SHARE = 0.45  # Of a worker's remaining time. It can then slow by half and still finish.
STEADY_TILE_SHARE = 0.62  # While nothing is late, fewer and larger tiles are worth the risk.
LEAST_TILE_S = 0.025  # A shorter tile is over before the master has sent the next.
LEAST_TILE_ON_A_FULL_MACHINE_S = 0.06  # There the master's work takes a core from the servers.
LEAST_TILE_SHARE_OF_JOB = 0.03  # Finer tiles could end a job at most this much sooner.
TILE_OVERHEAD_WORK = 2.4e7  # Multiply-adds that a server loses on each tile, with cold caches.
FIRST_TILE_S = 0.05  # For a server that was never measured, and may be far slower than assumed.
MOST_TILE_GROWTH = 12  # Its next tile may take this many times as long as its last.
LEAST_ROOM_CELLS = 0.75  # A worker needs time for this many cells, or it would finish last.
OVERSIZE = 1.3  # A tile may exceed its order by this much, rather than leave a sliver.
TOO_SLOW = 2  # A server's work may take this many times as long as all the rest of the job.
SIMILAR_SPEED = 0.6  # Servers that share cores take turns if they reach this share of the best.
LEAST_SHARE_FOR_MASTER = 0.05  # Below this, its time is better spent on the servers.
KEPT_RUN_EXPONENT = 0.8  # Below 1, a long run of kept rows beats a slightly more urgent one.
KEPT_OVERTIME = 0.4  # Of a worthwhile tile, for a holder that has no time left but is needed.

# Deadlines.
SLACK = 0.7  # A task may overrun by this share of its computing, since rates are noisy,
LEAST_SLACK_S = 0.008  # and by this time, which is about one turn on a busy core.
SLACK_ON_A_FULL_MACHINE = 1.5  # Any other program delays it there, and would delay a spare too.
TRANSFER_SLACK = 3  # A transfer shares its link, so it may overrun by this many times its time,
LEAST_TRANSFER_SLACK_S = 1.0  # and by this time, which outlasts TCP's first retransmissions.
MOST_BACKOFF = 6  # A late server's slack doubles this often, in case it has only slowed down.
UNLIKELY = 0.02  # A run of late tasks that is rarer than this is not put down to chance.
MOST_LOSS = 0.8  # A server that loses more of its results wastes more than it brings.
MOST_FAILURES = 3  # In a row. One or two may be the fault of a task, or of a restart.
GIVE_UP_S = 3.0  # The master computes once nothing has come for this long, as when Ray restarts,
GIVE_UP_TASKS = 4  # and for as long as this many tasks should take.
GIVE_UP_FACTOR_WHEN_TOLD = 4  # One that was told not to compute waits this many times as long.

# Spare work during a job.
TAIL_WEIGHT_OF_SPARES = 0.5  # These are sent only to a job at risk, so its worst trials count more.
LEAST_GAIN = 0.002  # Of the job's time. A smaller gain is within the error of its estimate.
PRICE_OF_WASTE = 0.03  # Repeating the whole product must gain this share of the job's time.
MOST_SPARES_AT_ONCE = 24  # Weighing more would hold up the master. The next event adds others.
NOTICEABLE_LOSS = 0.01  # A kept operand's holder that loses more than this gets a stand-in,
KEPT_CAUTION = 1.5  # with this many spare answers for each that is likely to be lost,
KEPT_ACCEPTED_RISK = 0.15  # less this, so that a small risk gets none.
KEPT_LEAST_GAIN_S = 0.03  # Against a slow holder it must save this, since it may take a core.
FAR_ROUND_TRIP = 2  # In a solver's step a spare is free if a round trip is this times the work,
ANSWERS_FOR_A_SPARE = 3  # and one for this many is enough, since links seldom stall together.

# Measuring servers that get no work, in case they have recovered.
PROBE_RARITY = 20  # A probe takes at most one part in this many of a server's or a link's time.
LEAST_PROBE_GAP_S = 1.0  # More frequent probes would slow down small jobs,
MOST_PROBE_GAP_S = 5.0  # and with rarer ones a recovered server would idle for too long.

# Links and regions.
LOOKAHEAD_S = 0.06  # A link is given this much to carry, which outlasts the master's pauses,
LOOKAHEAD_ROUND_TRIPS = 3  # and this much more, since the master hears of arrivals late,
LEAST_BANDS_AHEAD = 3  # but at least this many bands, so that it never runs dry.
FEW_BANDS = 8  # A job with no more cannot hide the detour of a band through another host.
REPEATED_SHARE = 0.05  # The master may send this share of A and B again, to end a job sooner.
DISTRUST_S = 2.0  # A host that was late with a band passes none on for this long.
MUCH_FASTER = 2  # Links' rates that differ by less may differ only by how they were measured.
TINY_REGION = 0.2  # Of the largest. It becomes a thin rectangle, which needs many bands,
LEAST_REGION_CELLS = 0.5  # and one that rounds to no cell is no use at all.
LEAST_TAKEOVER_GAIN = 0.05  # Of the time that a region's owner needs. Its bands travel again.
TAKEOVER_RETRY = 0.03  # Of the job. Searching is slow, and little changes in a shorter time.
AFTER_LAST_BAND = 0.25  # As a square grows, about this share of it waits for its last bands.
