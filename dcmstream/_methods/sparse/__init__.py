"""Sparse network DCM (Prando et al. 2017): one joint model of all regions or channels.

The model of a table is sampled exactly, with the matrix exponential. Direct observation follows
Algorithm 1 of Prando et al. 2017, and BOLD with method `paper` their Algorithms 2 and 3, with a
Rauch-Tung-Striebel smoother. The hemodynamic response is built from the mean and four principal
components of 200 responses of the Balloon model.

Method `robust` fits the spectrum, after giving each column Gaussian quantiles to undo saturation.
It starts from no links, and also from the answer of `paper` if that smoother needs at most 160
states. Beyond 16 regions it averages the spectrum into 24 bands, and takes fewer steps. Prando et
al. remove every link under 0.1 per second; here the evidence decides.
"""
