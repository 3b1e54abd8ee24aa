"""What `Index` and the clients share. It needs NumPy alone."""
