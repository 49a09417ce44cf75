"""Running compiled programs: devices, chunks, the compilation cache and progress."""
