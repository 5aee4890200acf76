"""Turn equations into machine code, and keep it in a cache."""

from twin.kernel.versions import refuse_untested

refuse_untested()
