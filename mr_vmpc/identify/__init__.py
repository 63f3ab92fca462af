"""From a log to the delays, lags and bounds that a certificate rests on."""
