"""The MRI model. Nothing here knows of files, plots or optimisers."""
