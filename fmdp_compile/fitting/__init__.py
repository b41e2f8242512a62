"""From a log to a policy that is fit to deploy, with its off-policy value.

`fit` reads the log into a `summary`. `selection` plans with pessimism in the whole and in each
half, and asks `verdict` for the value. `result` is what comes back, and `page` its report.
"""
