"""From text files and sheets to columns, and from columns to rows of points."""
