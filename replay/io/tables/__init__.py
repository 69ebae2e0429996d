"""The one reader of users' tables. Every error names the file, the line and the column."""

from replay.io.tables.conventions import Conventions, TableFile
from replay.io.tables.header import fold
from replay.io.tables.table import Row, Table

__all__ = ["Conventions", "Row", "Table", "TableFile", "fold"]
