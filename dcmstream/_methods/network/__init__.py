"""One model of all the channels of a window: sparse delayed links, seen through electrodes.

The mixing is estimated first. Bipolar channels that share a contact are known to mix, and others
have to show it. An average reference is recognised in the samples, and estimated again at each
frequency. Two or three rounds of expectation maximisation then fit the rest. From 100 channels on,
later rounds screen only each target's 20 likeliest sources.

How common links are is learnt apart for mixed and other pairs. One score in a thousand is taken to
be a coincidence, with four times the variance.
"""
