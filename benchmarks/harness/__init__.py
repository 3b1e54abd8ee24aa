"""What every experiment uses: flags, tuning, timing, servers and reports."""
