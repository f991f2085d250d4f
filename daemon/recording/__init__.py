"""moxd's own recordings: what the pipeline was given at each tick, so that a replay repeats it."""
