"""What a running process shows of itself: health, metrics and a page."""
