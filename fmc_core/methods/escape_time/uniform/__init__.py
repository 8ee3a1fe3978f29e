"""The same question by direct sampling, which is also the walk's baseline: `fmc uniform`."""
