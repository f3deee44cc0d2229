"""From long choice data to cases, utilities and links."""
