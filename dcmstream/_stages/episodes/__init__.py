"""Seizures as events: when each began, where, and how it spread.

The bands' edges are 1.5, 3.5, 7.4, 12.4, 24, 48, 97 and 200 Hz. The baseline starts from 3.5 s, and
spans gaps. A second is learnt only 10 s later, so that an onset can be kept out. Nothing is learnt
during an episode, nor for a minute from a channel that stays raised. The baseline moves to a new
gain if every band of most channels steps alike; a fall takes a minute to confirm.

For a low-voltage fast onset, a fall in the slow bands adds to a fast band's rise. Bipolar channels
are counted by contact, and one whose hum leaps is passed over. With 8 channels or more, a rise must
show both as recorded and against the average, unless it is spike-and-wave. Slow waves larger than a
rise in theta or alpha are taken off it. On the scalp, the foremost row is regressed out while it is
slow and largest, gamma raises nothing and is taken off beta, and alpha counts half.

The Epileptogenicity Index takes the ratio of energy above 12.4 Hz to that at 3.5 to 12.4 Hz, sums
it for 5 s from the channel's own rise, and divides by 1 s plus the delay after the first channel's.
Its test is in units of the baseline's ratio.
"""
