"""What happens to a sample, in order: route, order, detect, publish."""
