"""Pictures. They are built without pyplot, so they need no display and touch no global state."""

from blocks.backend import survive_missing_backend

survive_missing_backend()
