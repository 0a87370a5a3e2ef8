"""A `Request` says how, a `Plan` makes a `Job` of each file, and a `Record` tells what became of it."""
