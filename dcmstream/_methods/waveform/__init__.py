"""Time-domain EM on the nonlinear mass, for the limit cycles of a seizure.

The default engine tries it when both channels resonate with a quality factor of 10. Each channel is
fitted alone, in both polarities, and again with the other's output as an input. The likelihoods
multiply, so these fits serve all four hypotheses. A link between two exact fits is first added by
one linear step, and fitted in full only if K then lies 1.5 standard errors or more from zero.

A fit's lead is its evidence over an autoregression of order 12. The exact likelihood
(`likelihood.py`) is tried first. The filtered one (`kalman.py`) is tried if that leads by less than
20 nats and the channel is a noisy rhythm, and the better is kept. A noisy rhythm has half its power
within 15% of one frequency, and a flat floor: the median power below half that frequency is under
40 times that in the top quarter of the band.

An exact channel must lead by -20 nats and a filtered one by 5, and one of the two by 20 if exact or
15 if filtered. Their errors must also be uncorrelated. If a rhythm remains in the receiver's
errors, something unseen drives it, and the link's evidence is divided by that rhythm's excess
power. K must be positive, which counts against a link as far as both polarities are known.

The filter runs only forwards. A backward pass would let the sender's later samples into its
estimate, and those echo the receiver whenever the true link runs the other way.
"""
