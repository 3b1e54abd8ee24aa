"""One file in, one table out. `opening` tells the format; each other module reads one."""
