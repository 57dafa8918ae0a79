"""Excel and OpenDocument workbooks, with a file for what each kind hides from the reader."""
