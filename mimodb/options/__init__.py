"""What users type: descriptions such as `kbest:k=8`, sweeps, arguments, and their names and limits."""
