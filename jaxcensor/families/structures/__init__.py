"""Laws that are made from other laws. Each is one file here, and one line in `jc.families`."""
