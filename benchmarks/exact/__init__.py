"""Cases and their exact answers, from code that shares nothing with the engine."""
