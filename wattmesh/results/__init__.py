"""What a run did and what it cost: tables, scores, bills and waits. Nothing here does I/O."""
