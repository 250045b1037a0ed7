"""Result files, plots and export."""
