"""Time is counted, then anchored: sample index to monotonic clock (`timeline`), then to true time (`timebase`)."""
