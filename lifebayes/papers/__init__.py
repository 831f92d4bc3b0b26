"""The five papers, and the audit that judges printed cells."""
