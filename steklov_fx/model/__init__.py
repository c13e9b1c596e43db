"""What is asked, how, and the answer: frozen values that need no DOLFINx."""
