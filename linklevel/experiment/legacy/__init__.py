"""All that exists only for the sake of earlier releases."""
