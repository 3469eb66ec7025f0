"""The numerical methods that the laws share: integrals, quantiles, draws and maxima."""
