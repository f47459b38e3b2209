"""Tables in text files and workbooks, and the numbers, times and units in their cells."""
