"""Work that is spread over the workers, and that more than one stage or command needs."""
