"""The old names of what is now in `_trusted`."""

import importlib
import pkgutil
import sys

for module in pkgutil.walk_packages(sys.modules["polyjax._trusted"].__path__, "polyjax._trusted."):
    old = module.name.replace("._trusted.polytopic", "._verify.claims").replace("._trusted.", "._verify.")
    sys.modules[old] = importlib.import_module(module.name)
