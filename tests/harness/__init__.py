"""What the tests stand on: loop devices, mounts of the real daemon, and comparison of trees."""
