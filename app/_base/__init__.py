"""What every layer needs: errors, argument checks, text files. Imports no other part of Skydot."""
