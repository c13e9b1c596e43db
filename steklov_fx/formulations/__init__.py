"""One file for each problem and method: its forms and its error indicator."""
