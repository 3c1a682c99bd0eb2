"""The last stage: rows of a life test, from columns whose roles are known."""
