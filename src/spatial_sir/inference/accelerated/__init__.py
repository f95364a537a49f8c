"""What we add to Appendix D so that a fit needs no hand tuning. None of it changes the posterior.

laplace          the mode, and the Gaussian approximation there
centring         alpha centred on its conditional mode given theta
whitening        the same, and scaled by its conditional covariance: a non-centred form
crank_nicolson, hamiltonian, independence    samplers that use those approximations
tuning, refinement                           designs that are chosen from the data
"""
