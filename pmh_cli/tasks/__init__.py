"""Work that is spread over the workers: the parts that stages and commands are built from."""
