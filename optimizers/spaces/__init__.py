"""Which policies there are to choose from."""
