"""What a Workbench holds, and how that is kept when the kernel is gone."""
