"""What every layer needs: errors, argument checks, threads and compiling. It is private."""
