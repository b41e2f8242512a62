"""From a log to a policy that is fit to deploy, with an honest value."""
