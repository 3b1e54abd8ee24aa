"""One file in, one table out. `detection` tells the format; each other module reads one."""
