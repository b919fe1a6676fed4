"""Which links are direct: each channel predicted from its own past and from a few others."""
