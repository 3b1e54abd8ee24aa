"""Messages in and out: in kernels where every search needs it, and otherwise by protobuf."""
