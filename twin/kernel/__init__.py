"""Equations to machine code, and the cache that keeps it."""

from twin.kernel.versions import refuse_untested

refuse_untested()
