"""A tariff as a workbook: a summary, a calculator, and a sheet for each factor."""
