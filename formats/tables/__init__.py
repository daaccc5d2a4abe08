"""The one reader of tables: text, JSON, spreadsheets, Parquet and logs of ``ping``.

It finds the tables in a file, and hands on named columns with units and line numbers.
"""
