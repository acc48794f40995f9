"""Why a reading is what it is: the sky, the roof's level, snow, an outage or throttling."""
