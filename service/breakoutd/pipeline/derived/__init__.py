"""Series that no producer sends: histograms' quantiles, and merged series."""
