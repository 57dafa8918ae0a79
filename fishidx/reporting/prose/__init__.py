"""The words of a report, in any format: headers, sentences, citations, and what is safe to show."""
