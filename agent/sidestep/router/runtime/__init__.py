"""What every part of a running router shares: its folders, settings, log, event loop and control socket."""
