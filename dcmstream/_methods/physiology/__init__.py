"""Synaptic gains of the Wendling mass, by simulation-based inference (SBI).

The priors are log-normal, cut at 2.5 deviations. In 40% of the training masses, the tempo and the
input's mean, size and colour are not the model's. Recordings have up to 40% sensor noise, and
nearly half may have a coloured background and undeclared filters. Windows last 0.9 to 4 s; a longer
one is described by the mean of its parts, and gets the interval of one part. `responsiveness` is
held at 1.

The resemblance is exp(-d), where d adds how far a simulation's power must move, in octaves, and how
far its quantiles must, in standard deviations.

The filter keeps a probability for every point of a grid, lets the gains leap now and then, and
drifts back towards the prior. It estimates `tempo` afresh in each window. A window's log likelihood
counts for only 0.4 of its value, because noise and a wrong tempo mislead every window alike.
`surprise` is minus the log likelihood of a window given those before it.
"""
