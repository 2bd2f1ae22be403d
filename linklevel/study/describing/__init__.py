"""From a study's file or keys to the points that it asks for."""
