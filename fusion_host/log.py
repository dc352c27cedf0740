"""The names of `bandwatch.history.log`, where version 0.1 had them."""

from bandwatch.history.log import Hour, Log, LogReader, Query, StoredReport, Summary

__all__ = ["Hour", "Log", "LogReader", "Query", "StoredReport", "Summary"]
