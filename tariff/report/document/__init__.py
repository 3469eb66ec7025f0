"""The HTML report: one file that needs no network, for the screen and for print."""
