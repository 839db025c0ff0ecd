"""Counters become rates, and histograms' sums become means."""
