"""The workbook of a study: that of its tariff, with the experience, the tests and the classes."""

from tariff.report.workbook.sheets import write_study_workbook

__all__ = ["write_study_workbook"]
