"""Pictures and summaries. Private."""
