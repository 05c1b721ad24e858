"""The dashboard, the offline report, and the web server that the metrics use too."""
