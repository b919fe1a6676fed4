"""From events to messages: cutters, jobs, and the registry of methods and stages."""
