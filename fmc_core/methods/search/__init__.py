"""One long orbit on the saddle: `fmc search`. It needs no detailed balance, and is no fair sample."""
