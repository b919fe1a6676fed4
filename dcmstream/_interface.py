"""All that `dcmstream_services` may use of the library, besides its public names.

`_interface.pyi` lists the names. Each is imported on first use, so that commands start quickly.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub("dcmstream", __file__)
