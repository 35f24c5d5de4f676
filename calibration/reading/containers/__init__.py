"""From files of any format to tables of cells as they were written."""
