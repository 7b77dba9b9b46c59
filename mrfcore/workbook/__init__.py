"""Support for the notebooks: stored runs, tables and plots. Needs the [workbook] extra."""
