"""Evoked-response DCM: epochs, their fit, and bounds on its errors.

The delayed equations are integrated with their exact derivatives, and a condition with more trials
counts for more. The noise's colour is chosen from a grid by free energy. Where less than half of a
channel is explained, the free energy includes the case that it has no response. A network that
explains less than half of one of its `inputs` cannot rank above one in which that region sends
nothing.

On channels, the search starts from several latencies and both polarities. On sources, it screens
draws from the priors, improves the best `starts`, and halves their number until one is left.
"""
