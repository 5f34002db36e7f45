"""What boflow needs from the operating system."""
