"""What readers can play with: demos that run in the browser, and studios that need a kernel."""
