"""The report: figures, the page and exports, all from stored results."""
