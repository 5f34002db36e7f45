"""The one place that reads a user's table: CSV, TSV, gzipped CSV or an Excel workbook.

    bytes ── delimited, workbook ──▶ Grid ── table ──▶ Table ── reader, parsing ──▶ typed rows

It knows parameters and outcomes, but no campaign.
"""

from bo_campaign.tables.reader import Reader
from bo_campaign.tables.rows import drop_remarks, read_rows
from bo_campaign.tables.table import Table, read_table

__all__ = ["Reader", "Table", "drop_remarks", "read_rows", "read_table"]
