"""The sections of each report, built from stored records into a document."""
