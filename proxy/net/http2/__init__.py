"""HTTP/2 toward clients. libnghttp2, through ngh2, does the frames, HPACK and the windows."""
