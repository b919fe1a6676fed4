"""Live dynamic causal modelling of EEG and intracranial EEG.

`__init__.pyi` lists the whole public API. Each name is imported on first use, so that the command
line starts quickly.
"""

import lazy_loader

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
