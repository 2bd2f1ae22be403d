"""The figures and claims of Wu, Schober and Bhargava, reproduced with ordinary studies."""
