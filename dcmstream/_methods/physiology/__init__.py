"""Synaptic gains of the Wendling mass, by a posterior that was learnt from simulations."""
