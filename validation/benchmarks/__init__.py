"""Speed and accuracy beside other packages. Each module has a `run()` that makes one section of the page."""
