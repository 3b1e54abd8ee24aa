"""What the clients, the server and the router share of gRPC. None of it is public."""
