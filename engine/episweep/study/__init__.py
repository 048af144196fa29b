"""Study files: from their analyses to tables and a report."""
