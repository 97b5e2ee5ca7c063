"""Documents made of headings, equations, tables and pictures: the report, and the file formats."""
