"""Plots, the HTML report and the workbook. They draw what others computed."""
